#include "daemon/fleet/fleet.h"

#include <curl/curl.h>
#include <string.h>

#include "daemon/fleet/escrow.h"
#include "daemon/fleet/identity.h"
#include "daemon/fleet/member.h"

static struct etcd *connection;
static atomic_bool cancelled;

int fleet_open(const struct config *config, struct error *err)
{
    if (!config->fleet.etcd)
        return 0;
    if (identity_open(config, err) < 0)
        return -1;
    if (config->fleet.user && strstr(config->fleet.etcd, "http://"))
        log_warning("the password for etcd is sent in clear; use https:// in [fleet]");
    curl_global_init(CURL_GLOBAL_DEFAULT);
    if (etcd_new(config, &cancelled, &connection, err) == 0 && escrow_start(config, err) == 0)
        return 0;
    fleet_close();
    return -1;
}

void fleet_close(void)
{
    if (!identity_get())
        return;
    escrow_stop();
    etcd_free(TAKE(connection));
    curl_global_cleanup();
    identity_close();
}

int fleet_connection(struct etcd **ret_etcd, struct error *err)
{
    *ret_etcd = connection;
    if (!connection)
        return fail(err, ERR_NOT_SUPPORTED, "this daemon is in no fleet; set etcd in [fleet]");
    return 0;
}

void fleet_cancel_requests(void)
{
    cancelled = true;
}

static void write_metric(struct buffer *out, const char *name, const char *type, const char *help,
                         double value)
{
    buffer_printf(out, "# HELP %s %s\n# TYPE %s %s\n%s %.15g\n", name, help, name, type, name,
                  value);
}

void fleet_write_metrics(struct buffer *out)
{
    struct member_status member = member_status();
    struct escrow_status escrow = escrow_status();

    if (!identity_get())
        return;
    write_metric(out, "bandd_fleet_joined", "gauge", "1 while etcd has this host's current record.",
                 !strcmp(member.state, "joined"));
    write_metric(out, "bandd_fleet_name_conflict", "gauge",
                 "1 while another live daemon has this host's name.",
                 !strcmp(member.state, "name_conflict"));
    write_metric(out, "bandd_fleet_record_writes_total", "counter",
                 "Writes of this host's record to etcd.", (double)member.writes);
    if (!strcmp(escrow.mode, "off"))
        return;
    write_metric(out, "bandd_escrow_lag_seconds", "gauge",
                 "Age of the oldest change of keys that is not escrowed.",
                 (double)escrow.lag_ms / 1000);
    write_metric(out, "bandd_escrow_pending_disks", "gauge",
                 "Disks whose escrowed keys are not known to be current.",
                 (double)escrow.pending_disks);
}
