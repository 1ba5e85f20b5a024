/* The supernodes of a factor, for the files that compute it and solve with it. */
#ifndef PSC_INTERIOR_LDL_PANELS_H
#define PSC_INTERIOR_LDL_PANELS_H

#include "interior/halves.h"
#include "interior/ldl.h"
#include "interior/panel_twofold.h"

static inline psc_panel psc_panel_of(const psc_ldl *self, const psc_supernode *s) {
    return (psc_panel){{self->values.high + s->value_start, s->height}, s->width, s->height};
}

static inline psc_split_panel psc_split_panel_of(const psc_ldl *self, const psc_supernode *s) {
    return (psc_split_panel){psc_split_from(self->values, s->value_start),
                             psc_split_from(self->pivots, s->first), s->width, s->height};
}

static inline const int32_t *psc_rows_of(const psc_ldl *self, const psc_supernode *s) {
    return self->pattern.rows + s->row_start;
}

#endif
