/* /metrics, in Prometheus's text format. It reads summaries and counters, and never a drive. */
#include <inttypes.h>

#include "api/http/router.h"
#include "api/routes.h"
#include "daemon/base/clock.h"
#include "daemon/base/text.h"
#include "daemon/fleet/fleet.h"
#include "daemon/ioctl/dispatch.h"

struct sample {
    struct disk *disk;
    struct disk_summary *summary;
};

static void begin_family(struct buffer *out, const char *name, const char *type, const char *help)
{
    buffer_printf(out, "# HELP bandd_%s %s\n# TYPE bandd_%s %s\n", name, help, name, type);
}

/* Ids and labels are printable, so only these two characters need escaping. */
static void append_escaped(struct buffer *out, const char *text)
{
    for (; *text; text++) {
        if (*text == '"' || *text == '\\')
            buffer_append_text(out, "\\");
        buffer_append(out, text, 1);
    }
}

/* A negative value leaves the sample out. */
typedef int64_t disk_value(const struct sample *sample);
typedef int64_t band_value(const struct band_summary *band);

static int64_t disk_ready(const struct sample *sample)
{
    return !strcmp(disk_state_name(sample->disk, sample->summary), "ready") &&
           !sample->summary->problem[0];
}

static int64_t disk_size(const struct sample *sample)
{
    return (int64_t)sample->summary->geometry.size_bytes;
}

static int64_t disk_activated(const struct sample *sample)
{
    return sample->summary->capabilities.activated;
}

static int64_t disk_allocated(const struct sample *sample)
{
    return disk_counters(sample->disk)->allocated_bytes;
}

static int64_t disk_trimmed(const struct sample *sample)
{
    return (int64_t)(disk_counters(sample->disk)->trimmed_bytes & INT64_MAX);
}

static int64_t disk_wrong_keys(const struct sample *sample)
{
    return (int64_t)disk_counters(sample->disk)->wrong_keys;
}

static int64_t band_size(const struct band_summary *band)
{
    return (int64_t)band->band.location.range.length_bytes;
}

static int64_t band_read_locked(const struct band_summary *band)
{
    return band->band.security.read_lock == LOCK_LOCKED;
}

static int64_t band_write_locked(const struct band_summary *band)
{
    return band->band.security.write_lock == LOCK_LOCKED;
}

static int64_t band_locked_by_reset(const struct band_summary *band)
{
    return band->band.reopen_read || band->band.reopen_write;
}

static int64_t band_key_stored(const struct band_summary *band)
{
    return band->custody.key_stored;
}

static int64_t band_key_age(const struct band_summary *band)
{
    int64_t age_s = clock_unix_s() - band->custody.key_created_unix_s;

    return !band->custody.key_stored ? -1 : age_s > 0 ? age_s : 0;
}

static const struct family {
    const char *name;
    const char *type;
    const char *help;
    disk_value *of_disk;
    band_value *of_band;
} families[] = {
    {"disk_ready", "gauge", "1 if the disk and its bands can be used.", disk_ready},
    {"disk_size_bytes", "gauge", "Size of the disk.", disk_size},
    {"disk_activated", "gauge", "1 if band management is active.", disk_activated},
    {"disk_allocated_bytes", "gauge", "Allocated slabs at the last look.", disk_allocated},
    {"trimmed_bytes_total", "counter", "Bytes trimmed through the API.", disk_trimmed},
    {"wrong_keys_total", "counter", "Keys that the disk refused.", disk_wrong_keys},
    {"band_size_bytes", "gauge", "Length of the band.", NULL, band_size},
    {"band_read_locked", "gauge", "1 if the band refuses reads.", NULL, band_read_locked},
    {"band_write_locked", "gauge", "1 if the band refuses writes.", NULL, band_write_locked},
    {"band_locked_by_reset", "gauge", "1 if a power reset locked the band and nobody reopened it.",
     NULL, band_locked_by_reset},
    {"band_key_stored", "gauge", "1 if the daemon holds the band's key.", NULL, band_key_stored},
    {"band_key_age_seconds", "gauge", "Time since the stored key was saved.", NULL, band_key_age},
};

static void write_sample(struct buffer *out, const char *name, const struct sample *sample,
                         const struct band *band, int64_t value)
{
    if (value < 0)
        return;
    buffer_printf(out, "bandd_%s{disk=\"%s", name, disk_id(sample->disk));
    if (band) {
        buffer_printf(out, "\",band=\"%u\",label=\"", band->id);
        append_escaped(out, band_label(&band->location).text);
    }
    buffer_printf(out, "\"} %" PRId64 "\n", value);
}

static void write_family(struct buffer *out, const struct family *family,
                         const struct sample *samples, size_t count)
{
    begin_family(out, family->name, family->type, family->help);
    for (const struct sample *sample = samples; sample < samples + count; sample++) {
        const struct band_summary *bands = sample->summary->bands;

        if (family->of_disk)
            write_sample(out, family->name, sample, NULL, family->of_disk(sample));
        for (size_t i = 0; family->of_band && i < sample->summary->band_count; i++)
            write_sample(out, family->name, sample, &bands[i].band, family->of_band(&bands[i]));
    }
}

static void write_disks(struct buffer *out, const struct caller *caller)
{
    CLEANUP(disk_list_clear) struct disk_list list = registry_list();
    AUTO_FREE struct sample *samples = xcalloc(list.count, sizeof *samples);
    size_t count = 0;

    for (size_t i = 0; i < list.count; i++)
        if (caller_sees_disk(caller, disk_id(list.disks[i])))
            samples[count++] = (struct sample){list.disks[i], disk_summary(list.disks[i])};
    for (size_t i = 0; i < COUNT_OF(families); i++)
        write_family(out, &families[i], samples, count);
    for (size_t i = 0; i < count; i++)
        disk_summary_unref(samples[i].summary);
}

/* Leaves out a histogram that has counted nothing, which most routes' have. */
static void write_histogram(struct buffer *out, const char *name, const char *labels,
                            const struct histogram *histogram)
{
    uint64_t totals[HISTOGRAM_BUCKETS + 1];
    uint64_t total = 0;

    for (size_t i = 0; i <= HISTOGRAM_BUCKETS; i++)
        totals[i] = total += histogram->counts[i];
    if (!total)
        return;
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++)
        buffer_printf(out, "bandd_%s_bucket{%s,le=\"%g\"} %" PRIu64 "\n", name, labels,
                      (double)histogram_bound_us(i) / 1e6, totals[i]);
    buffer_printf(out, "bandd_%s_bucket{%s,le=\"+Inf\"} %" PRIu64 "\n", name, labels, total);
    buffer_printf(out, "bandd_%s_sum{%s} %.6f\n", name, labels, (double)histogram->sum_us / 1e6);
    buffer_printf(out, "bandd_%s_count{%s} %" PRIu64 "\n", name, labels, total);
}

struct labels {
    char text[160];
};

static struct labels route_labels(const struct route *route)
{
    struct labels labels;

    FORMAT(labels.text, "method=\"%s\",route=\"%s\"", route ? route->method : "",
           route ? route->pattern : "");
    return labels;
}

static void write_requests(struct buffer *out)
{
    size_t count = 0;
    const struct route_stats *stats = router_stats(&count);
    const struct histogram *latency = NULL;
    const char *name = NULL;

    begin_family(out, "http_requests_total", "counter", "Requests answered, by class of status.");
    for (size_t i = 0; i < count; i++)
        for (size_t class = 0; class < COUNT_OF(stats[i].answers); class ++)
            if (stats[i].answers[class])
                buffer_printf(out, "bandd_http_requests_total{%s,status=\"%zuxx\"} %" PRIu64 "\n",
                              route_labels(stats[i].route).text, class + 1,
                              (uint64_t)stats[i].answers[class]);
    begin_family(out, "http_request_duration_seconds", "histogram", "Time to answer a request.");
    for (size_t i = 0; i < count; i++)
        write_histogram(out, "http_request_duration_seconds", route_labels(stats[i].route).text,
                        &stats[i].latency);
    begin_family(out, "ioctl_duration_seconds", "histogram", "Time in the dispatcher.");
    for (size_t i = 0; (latency = ioctl_latency(i, &name)); i++) {
        struct labels labels;

        FORMAT(labels.text, "ioctl=\"%s\"", name);
        write_histogram(out, "ioctl_duration_seconds", labels.text, latency);
    }
}

static int get_metrics(struct request *request, struct error *err)
{
    struct buffer *out = reply_bytes(request, 200, "text/plain; version=0.0.4; charset=utf-8");

    begin_family(out, "build_info", "gauge", "Always 1; the label gives the version.");
    buffer_append_text(out, "bandd_build_info{version=\"" BANDD_VERSION "\"} 1\n");
    begin_family(out, "memory_lockable", "gauge", "1 if key memory can be kept out of swap.");
    buffer_printf(out, "bandd_memory_lockable %d\n", secrets_can_be_locked());
    write_disks(out, &request->caller);
    /* Request counts would tell a caller with a few disks about all the others. */
    if (!request->caller.disks) {
        write_requests(out);
        fleet_write_metrics(out);
    }
    return 0;
}

const struct route metrics_routes[] = {
    {"GET", "/metrics", "metrics.get", ROLE_VIEWER, LANE_INLINE, get_metrics, NULL, ROUTE_FILTERED},
    {0},
};
