/* The files compiled into the daemon: the dashboard and the API description. */
#include "api/routes.h"
#include "daemon/base/embedded.h"

#define CONTENT_POLICY                                                                      \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src " \
    "'self'; "                                                                              \
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

static const char *content_type(const char *path)
{
    static const char *const types[][2] = {
        {".html", "text/html; charset=utf-8"},
        {".css", "text/css; charset=utf-8"},
        {".js", "text/javascript; charset=utf-8"},
        {".svg", "image/svg+xml"},
        {".png", "image/png"},
        {".yaml", "application/yaml"},
    };
    const char *extension = strrchr(path, '.');

    for (size_t i = 0; extension && i < COUNT_OF(types); i++)
        if (!strcmp(extension, types[i][0]))
            return types[i][1];
    return "application/octet-stream";
}

static int serve(struct request *request, const char *folder, const char *name, struct error *err)
{
    AUTO_FREE char *path = xasprintf("%s/%s", folder, name);

    for (const struct embedded_file *file = embedded_files; file->path; file++) {
        if (strcmp(file->path, path) != 0)
            continue;
        buffer_append(reply_bytes(request, 200, content_type(path)), file->contents.bytes,
                      file->contents.size_bytes);
        reply_header(request, "Content-Security-Policy", CONTENT_POLICY);
        reply_header(request, "Referrer-Policy", "no-referrer");
        return 0;
    }
    return fail_status(err, ERR_NOT_FOUND, 0,
                       "there is no page /%.200s; /openapi.yaml lists the routes", name);
}

static int get_page(struct request *request, struct error *err)
{
    return serve(request, "api/web", request->parameter ? request->parameter : "index.html", err);
}

static int get_description(struct request *request, struct error *err)
{
    return serve(request, "api", "openapi.yaml", err);
}

const struct route web_routes[] = {
    {"GET", "/", "web.index", ROLE_NONE, LANE_INLINE, get_page},
    {"GET", "/{file}", "web.file", ROLE_NONE, LANE_INLINE, get_page},
    {"GET", "/openapi.yaml", "web.openapi", ROLE_NONE, LANE_INLINE, get_description},
    {0},
};
