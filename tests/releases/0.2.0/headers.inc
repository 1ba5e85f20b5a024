#include <psc.h>
#include <psc_projectors.h>
