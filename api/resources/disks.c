/* /v1/disks: the managed disks, and making and deleting virtual ones. */
#include "api/resources/band_fields.h"
#include "api/resources/documents.h"
#include "api/routes.h"

#define DEFAULT_SECTOR_BYTES 4096
#define DEFAULT_SLAB_BYTES (64 * KIB)

static int list_disks(struct request *request, struct error *err)
{
    CLEANUP(disk_list_clear) struct disk_list list = registry_list();
    struct buffer *body = reply_bytes(request, 200, "application/json");
    size_t shown_count = 0;

    buffer_append_text(body, "{\"disks\":[");
    for (size_t i = 0; i < list.count; i++) {
        if (!caller_sees_disk(&request->caller, disk_id(list.disks[i])))
            continue;
        buffer_append_text(body, shown_count++ ? "," : "");
        if (disk_document_append(list.disks[i], body, err) < 0)
            return -1;
    }
    buffer_append_text(body, "]}\n");
    return 0;
}

static int create_disk(struct request *request, struct error *err)
{
    struct disk_geometry geometry = {.slab_bytes = DEFAULT_SLAB_BYTES};
    AUTO(disk_unref) struct disk *disk = NULL;
    uint64_t sector_bytes = DEFAULT_SECTOR_BYTES;
    const json_t *fields = request->fields;
    const char *id = NULL;

    if (field_require(fields, "id", err) < 0 || field_text(fields, "id", &id, err) < 0 ||
        field_require(fields, "size", err) < 0 ||
        field_size(fields, "size", &geometry.size_bytes, err) < 0 ||
        field_size(fields, "sector_size", &sector_bytes, err) < 0 ||
        field_size(fields, "slab_size", &geometry.slab_bytes, err) < 0)
        return -1;
    geometry.sector_bytes = (uint32_t)min_u64(sector_bytes, UINT32_MAX);
    if (registry_create_disk(&request->call, id, &geometry, err) < 0)
        return -1;
    if (request->call.dry_run)
        return 0;
    if (registry_find(id, &disk, err) < 0)
        return -1;
    reply_header(request, "Location", "/v1/disks/%s", id);
    reply_json(request, 201, disk_document(disk));
    return 0;
}

static int get_disk(struct request *request, struct error *err)
{
    struct buffer *body = reply_bytes(request, 200, "application/json");

    if (disk_document_append(request->disk, body, err) < 0)
        return -1;
    buffer_append_text(body, "\n");
    return 0;
}

static int delete_disk(struct request *request, struct error *err)
{
    if (require_confirmation(request,
                             "deleting a virtual disk destroys its data, and any other "
                             "disk stops being managed",
                             err) < 0 ||
        registry_delete_disk(request->disk, &request->call, err) < 0)
        return -1;
    reply_empty(request);
    return 0;
}

const struct route disk_routes[] = {
    {"GET", "/v1/disks", "disk.list", ROLE_VIEWER, LANE_INLINE, list_disks, NULL, ROUTE_FILTERED},
    {"POST", "/v1/disks", "disk.create", ROLE_ADMIN, LANE_HOST, create_disk,
     "id size sector_size slab_size"},
    {"GET", "/v1/disks/{d}", "disk.get", ROLE_VIEWER, LANE_INLINE, get_disk},
    {"DELETE", "/v1/disks/{d}", "disk.delete", ROLE_ADMIN, LANE_DISK, delete_disk, "confirm"},
    {0},
};
