#include "daemon/drivers/signatures.h"

#include <blkid.h>
#include <string.h>

#include "daemon/base/mem.h"

#define MOST_NAMED 4

DEFINE_AUTO(struct blkid_struct_probe, blkid_free_probe)

static const char *value_of(blkid_probe probe, const char *name)
{
    const char *value = NULL;

    return blkid_probe_lookup_value(probe, name, &value, NULL) == 0 ? value : NULL;
}

static void name_signature(blkid_probe probe, struct buffer *names)
{
    const char *type = value_of(probe, "TYPE");
    const char *table = value_of(probe, "PTTYPE");
    const char *usage = value_of(probe, "USAGE");
    const char *label = value_of(probe, "LABEL");

    if (names->size_bytes)
        buffer_printf(names, ", ");
    if (table) {
        buffer_printf(names, "a partition table (%s)", table);
        return;
    }
    bool is_filesystem = usage && strcmp(usage, "filesystem") == 0;

    buffer_printf(names, "a %s (%s", is_filesystem ? "file system" : "signature",
                  type ? type : "unknown");
    if (label)
        buffer_printf(names, ", labelled \"%.40s\"", label);
    buffer_printf(names, ")");
}

int signatures_check_blank(int fd, const char *path, struct error *err)
{
    AUTO(blkid_free_probe) struct blkid_struct_probe *probe = blkid_new_probe();
    AUTO_BUFFER struct buffer names = {0};
    int result = 0;

    if (!probe || blkid_probe_set_device(probe, fd, 0, 0) < 0)
        return fail(err, ERR_IO, "cannot probe %s for file systems", path);
    blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE |
                                                 BLKID_SUBLKS_LABEL | BLKID_SUBLKS_BADCSUM);
    blkid_probe_enable_partitions(probe, true);
    blkid_probe_set_partitions_flags(probe, BLKID_PARTS_FORCE_GPT);
    for (int named = 0; named < MOST_NAMED && (result = blkid_do_probe(probe)) == 0; named++)
        name_signature(probe, &names);
    if (names.size_bytes)
        return fail(err, ERR_NOT_EMPTY, "%s holds %s; set \"overwrite\" to destroy that", path,
                    (const char *)names.bytes);
    if (result < 0)
        return fail(err, ERR_IO, "cannot read %s, so it may hold data; see the kernel's log", path);
    return 0;
}
