#include <psc.h>
