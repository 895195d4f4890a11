#include "daemon/bands/software/volume_gate.h"

void gate_init(struct gate *gate)
{
    pthread_mutex_init(&gate->mutex, NULL);
    pthread_cond_init(&gate->somebody_left, NULL);
    gate->first = NULL;
}

void gate_destroy(struct gate *gate)
{
    pthread_cond_destroy(&gate->somebody_left);
    pthread_mutex_destroy(&gate->mutex);
}

/* The link that points at `pass`; for NULL, the end of the list. */
static struct gate_pass **link_to(struct gate *gate, const struct gate_pass *pass)
{
    struct gate_pass **link = &gate->first;

    while (*link && *link != pass)
        link = &(*link)->next;
    return link;
}

static bool must_wait(const struct gate_pass *pass)
{
    for (const struct gate_pass *other = pass->gate->first; other && other != pass;
         other = other->next)
        if ((other->exclusive || pass->exclusive) && range_overlaps(other->range, pass->range))
            return true;
    return false;
}

void gate_enter(struct gate *gate, struct gate_pass *pass, struct range range, bool exclusive)
{
    HOLD(&gate->mutex);

    *pass = (struct gate_pass){.gate = gate, .range = range, .exclusive = exclusive};
    *link_to(gate, NULL) = pass;
    while (must_wait(pass))
        pthread_cond_wait(&gate->somebody_left, &gate->mutex);
}

void gate_leave(struct gate_pass *pass)
{
    struct gate *gate = TAKE(pass->gate);

    if (!gate)
        return;

    HOLD(&gate->mutex);
    *link_to(gate, pass) = pass->next;
    if (gate->first)
        pthread_cond_broadcast(&gate->somebody_left);
}
