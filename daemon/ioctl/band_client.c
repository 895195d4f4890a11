#include "daemon/ioctl/band_client.h"

int band_submit(struct disk *disk, struct call *call, const struct band_request *request,
                struct buffer *output, struct error *err)
{
    AUTO_BUFFER struct buffer input = {0};

    band_request_encode(request, &input);
    struct ioctl ioctl = {request->code, buffer_span(&input), output ? IOCTL_MAX_OUTPUT_BYTES : 0};
    int result = ioctl_dispatch(disk, call, &ioctl, err);

    if (output)
        *output = ioctl.output;
    else
        buffer_clear(&ioctl.output);
    return result;
}

int band_enumerate(struct disk *disk, struct call *call, struct band_table *ret_table,
                   struct error *err)
{
    struct band_request request = {IOCTL_ENUMERATE_BANDS, ENUMBANDS_ENUM_ALL_BANDS};
    AUTO_BUFFER struct buffer output = {0};

    if (band_submit(disk, call, &request, &output, err) < 0)
        return -1;
    return band_table_decode(buffer_span(&output), ret_table, err);
}
