# The tests check every response against this file, and compare it with the route tables:
# operationId is a route's action, x-role its role, and the query and body together its fields.
# To add a route, copy a neighbour here and add a row to tests/api/test_roles.py.
openapi: "3.1.0"
info:
  title: bandd
  version: "1"
  summary: Allocation maps, trim and encrypted bands on a Linux host's disks.
  description: >-
    Offsets and lengths are bytes. A field may be sent in the query or in the JSON body, except that
    keys go only in the body. A body is read as JSON whatever its `Content-Type`, an empty one means
    `{}`, and an unknown field is an error. `x-role` is the least role that an operation needs.
  license: {name: MIT, identifier: MIT}
servers:
  - {url: "https://{host}", variables: {host: {default: "127.0.0.1:7443"}}}
security:
  - {token: []}
  - {certificate: []}
tags:
  - {name: Disks, description: Managed disks and the host's drives.}
  - {name: Space, description: "Allocation, trim and zeroing."}
  - {name: Ownership, description: Activation and the admin key.}
  - {name: Bands, description: Byte ranges with their own key and locks.}
  - {name: IOCTL, description: The buffers behind the other routes.}
  - {name: Access, description: Callers and tokens.}
  - {name: Jobs, description: Long work and live events.}
  - {name: Audit, description: "Who did what, and evidence of erasure."}
  - {name: Recovery, description: Backups and the master key.}
  - {name: Fleet, description: "Hosts and escrowed keys in etcd. A lone daemon answers 501."}
  - {name: Service, description: "Health, metrics and static files."}

paths:
  /v1/disks:
    get:
      operationId: disk.list
      x-role: viewer
      tags: [Disks]
      summary: List the managed disks
      description: Never waits for a drive.
      responses:
        "200":
          description: Those that the caller may see.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [disks]
                properties:
                  disks: {type: array, items: {$ref: "#/components/schemas/Disk"}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}
    post:
      operationId: disk.create
      x-role: admin
      tags: [Disks]
      summary: Create a virtual disk
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [id, size]
              properties:
                id:
                  type: string
                  maxLength: 63
                  description: Letters, digits, `.`, `_` and `-`; not a kernel name.
                size: {$ref: "#/components/schemas/Size"}
                sector_size:
                  $ref: "#/components/schemas/Size"
                  description: "512, or by default 4096."
                slab_size: {$ref: "#/components/schemas/Size", description: By default 64 KiB.}
            example: {id: d0, size: "1GiB"}
      responses:
        "200": {$ref: "#/components/responses/Plan"}
        "201":
          description: The new disk.
          headers:
            Location: {description: The new resource., required: true, schema: {type: string}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Disk"}}}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}:
    parameters: [{$ref: "#/components/parameters/Disk"}]
    get:
      operationId: disk.get
      x-role: viewer
      tags: [Disks]
      summary: Show a disk
      responses:
        "200":
          description: The disk.
          content: {application/json: {schema: {$ref: "#/components/schemas/Disk"}}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}
    delete:
      operationId: disk.delete
      x-role: admin
      tags: [Disks]
      summary: Delete a disk
      description: >-
        Destroys a virtual disk's data and keys; any other disk only stops being managed. Refused
        while an NBD client is connected.
      parameters:
        - {$ref: "#/components/parameters/Confirm"}
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      responses:
        "200": {$ref: "#/components/responses/Plan"}
        "202": {$ref: "#/components/responses/Accepted"}
        "204": {description: Done.}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/drives:
    get:
      operationId: drive.list
      x-role: viewer
      tags: [Disks]
      summary: List the host's drives, managed or not
      responses:
        "200":
          description: The drives, as sysfs shows them.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [drives]
                properties:
                  drives: {type: array, items: {$ref: "#/components/schemas/Drive"}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/allocation:
    parameters: [{$ref: "#/components/parameters/Disk"}]
    get:
      operationId: disk.allocation
      x-role: viewer
      tags: [Space]
      summary: Map what is allocated
      description: >-
        Extents cover the range rounded outward to slabs; a bitmap covers the whole slabs inside it.
        A disk that cannot tell answers `not_supported`.
      parameters:
        - {name: offset, in: query, schema: {$ref: "#/components/schemas/Size"}}
        - name: length
          in: query
          description: By default to the end.
          schema: {$ref: "#/components/schemas/Size"}
        - name: format
          in: query
          schema: {type: string, enum: [extents, bitmap], default: extents}
        - name: limit
          in: query
          description: Extents in a page.
          schema: {type: integer, minimum: 1, maximum: 1000000, default: 100000}
      responses:
        "200":
          description: One page of the map.
          content:
            application/json:
              schema:
                oneOf:
                  - {$ref: "#/components/schemas/Extents"}
                  - {$ref: "#/components/schemas/Bitmap"}
              example:
                {extents: [{offset: 0, length: 1048576}], allocated_bytes: 1048576,
                 slab_size: 65536, source: file_system, next_offset: null}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/trim:
    parameters: [{$ref: "#/components/parameters/Disk"}]
    post:
      operationId: disk.trim
      x-role: operator
      tags: [Space]
      summary: Trim ranges or the whole disk
      description: All ranges are checked before the first is trimmed. Trimming is not erasure.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                ranges: {$ref: "#/components/schemas/Ranges"}
                entire:
                  type: boolean
                  description: The whole disk, in place of `ranges`. Needs `admin` and `confirm`.
                secure: {type: boolean, description: Use the device's secure discard.}
                confirm: {$ref: "#/components/schemas/Confirm"}
            example: {ranges: [{offset: 0, length: "1MiB"}]}
      responses:
        "200":
          description: What was trimmed, or the plan of a dry run.
          content:
            application/json:
              schema:
                oneOf:
                  - type: object
                    additionalProperties: false
                    required: [trimmed_bytes, reads_zeros]
                    properties:
                      trimmed_bytes: {type: integer}
                      reads_zeros:
                        type: boolean
                        description: Whether the disk promises zeros there.
                      warnings: {$ref: "#/components/schemas/Warnings"}
                  - {$ref: "#/components/schemas/Plan"}
              example: {trimmed_bytes: 1048576, reads_zeros: true}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/write-zeroes:
    parameters: [{$ref: "#/components/parameters/Disk"}]
    post:
      operationId: disk.write_zeroes
      x-role: operator
      tags: [Space]
      summary: Make ranges read as zeros
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                ranges: {$ref: "#/components/schemas/Ranges"}
                entire:
                  type: boolean
                  description: The whole disk, in place of `ranges`. Needs `admin` and `confirm`.
                confirm: {$ref: "#/components/schemas/Confirm"}
            example: {ranges: [{offset: 0, length: "1MiB"}]}
      responses:
        "200":
          description: What was zeroed, or the plan of a dry run.
          content:
            application/json:
              schema:
                oneOf:
                  - type: object
                    additionalProperties: false
                    required: [zeroed_bytes]
                    properties:
                      zeroed_bytes: {type: integer}
                      warnings: {$ref: "#/components/schemas/Warnings"}
                  - {$ref: "#/components/schemas/Plan"}
              example: {zeroed_bytes: 1048576}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/trim-free-space:
    parameters: [{$ref: "#/components/parameters/Disk"}]
    post:
      operationId: disk.trim_free_space
      x-role: operator
      tags: [Space]
      summary: Trim the free space of a block device's mounted file systems
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      responses:
        "200":
          description: What was trimmed, or the plan of a dry run.
          content:
            application/json:
              schema:
                oneOf:
                  - type: object
                    additionalProperties: false
                    required: [trimmed_bytes, filesystems]
                    properties:
                      trimmed_bytes: {type: integer}
                      filesystems:
                        type: array
                        items:
                          type: object
                          additionalProperties: false
                          required: [mount_point, type, device]
                          properties:
                            mount_point: {type: string}
                            type: {type: string}
                            device: {type: string}
                            trimmed_bytes: {type: integer}
                            skipped: {type: string, description: Why it was not trimmed.}
                      warnings: {$ref: "#/components/schemas/Warnings"}
                  - {$ref: "#/components/schemas/Plan"}
              example:
                {trimmed_bytes: 1048576, filesystems: [{mount_point: /srv, type: ext4,
                 device: /dev/nvme0n1p1, trimmed_bytes: 1048576}]}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/activate:
    parameters: [{$ref: "#/components/parameters/Disk"}]
    post:
      operationId: disk.activate
      x-role: admin
      tags: [Ownership]
      summary: Turn band management on
      description: >-
        The admin key is generated unless given, and always stored. A virtual disk keeps its data.
        Software bands on any other disk format it, which needs `confirm`.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                provider: {type: string, enum: [software, opal]}
                key: {$ref: "#/components/schemas/Key"}
                key_base64: {$ref: "#/components/schemas/KeyBase64"}
                confirm: {$ref: "#/components/schemas/Confirm"}
                overwrite: {type: boolean, description: Format a disk that holds something.}
                adopt:
                  type: boolean
                  description: >-
                    Take over an Opal drive that another tool set up; `key` is its password.
                scheme:
                  type: string
                  enum: [raw, sedutil-sha1, sedutil-sha512]
                  description: How that tool derived the PIN.
            example: {provider: software, confirm: d0}
      responses:
        "200": {$ref: "#/components/responses/ChangedDisk"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/revert:
    parameters: [{$ref: "#/components/parameters/Disk"}]
    post:
      operationId: disk.revert
      x-role: admin
      tags: [Ownership]
      summary: Turn band management off, destroying all bands and data
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                confirm: {$ref: "#/components/schemas/Confirm"}
                key: {$ref: "#/components/schemas/Key"}
                key_base64: {$ref: "#/components/schemas/KeyBase64"}
                psid:
                  type: string
                  writeOnly: true
                  description: From an Opal drive's label, in place of the admin key.
                provider: {type: string, enum: [software, opal]}
            example: {confirm: d0}
      responses:
        "200": {$ref: "#/components/responses/ChangedDisk"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/rekey-admin:
    parameters: [{$ref: "#/components/parameters/Disk"}]
    post:
      operationId: disk.rekey_admin
      x-role: admin
      tags: [Ownership]
      summary: Replace the admin key
      description: The new key is generated unless given, and always stored.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                key: {$ref: "#/components/schemas/Key"}
                key_base64: {$ref: "#/components/schemas/KeyBase64"}
                new_key: {$ref: "#/components/schemas/Key"}
                new_key_base64: {$ref: "#/components/schemas/KeyBase64"}
            example: {}
      responses:
        "200": {$ref: "#/components/responses/ChangedDisk"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/import-key:
    parameters: [{$ref: "#/components/parameters/Disk"}]
    post:
      operationId: disk.import_key
      x-role: admin
      tags: [Ownership]
      summary: Verify an admin key and store it
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                key: {$ref: "#/components/schemas/Key"}
                key_base64: {$ref: "#/components/schemas/KeyBase64"}
            example: {key: correct horse battery}
      responses:
        "200": {$ref: "#/components/responses/ChangedDisk"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/reset-attempts:
    parameters: [{$ref: "#/components/parameters/Disk"}]
    post:
      operationId: disk.reset_attempts
      x-role: admin
      tags: [Ownership]
      summary: Reset the disk's budgets of wrong keys
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      responses:
        "200": {$ref: "#/components/responses/ChangedDisk"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/bands:
    parameters: [{$ref: "#/components/parameters/Disk"}]
    get:
      operationId: band.list
      x-role: viewer
      tags: [Bands]
      summary: List the bands
      responses:
        "200":
          description: In order of id, so the global band is first.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [bands]
                properties:
                  bands: {type: array, items: {$ref: "#/components/schemas/Band"}}
                  warnings: {$ref: "#/components/schemas/Warnings"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}
    post:
      operationId: band.create
      x-role: operator
      tags: [Bands]
      summary: Create a band
      description: >-
        What the range held under the global band is lost. Without a key, one is generated and
        stored.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [length]
              properties:
                length: {$ref: "#/components/schemas/Size"}
                offset:
                  $ref: "#/components/schemas/Size"
                  description: By default the first gap that fits.
                label:
                  type: [string, "null"]
                  description: >-
                    Up to 32 bytes, unique on the disk, and not all digits. Empty or null for none.
                read_lock: {$ref: "#/components/schemas/Lock"}
                write_lock: {$ref: "#/components/schemas/Lock"}
                auto_unlock:
                  type: boolean
                  description: >-
                    Reopen the band after a power reset if it was open. Needs a stored key.
                key: {$ref: "#/components/schemas/Key"}
                key_base64: {$ref: "#/components/schemas/KeyBase64"}
                store_key: {$ref: "#/components/schemas/StoreKey"}
            example: {length: "64MiB", label: db}
      responses:
        "200": {$ref: "#/components/responses/Plan"}
        "201":
          description: The new band.
          headers:
            Location: {description: The new resource., required: true, schema: {type: string}}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Band"}
              example:
                {id: 1, label: db, offset: 0, length: 67108864, read_lock: unlocked,
                 write_lock: unlocked, key_stored: true, auto_unlock: true,
                 key_created: "2026-01-15T09:30:00Z"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/bands/{b}:
    parameters: [{$ref: "#/components/parameters/Disk"}, {$ref: "#/components/parameters/Band"}]
    get:
      operationId: band.get
      x-role: viewer
      tags: [Bands]
      summary: Show a band
      responses:
        "200":
          description: The band as the disk has it now.
          content: {application/json: {schema: {$ref: "#/components/schemas/Band"}}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}
    patch:
      operationId: band.update
      x-role: admin
      tags: [Bands]
      summary: Move, resize or label a band, or set auto_unlock
      description: >-
        Nothing is copied: only sectors in both the old and the new range keep their data. A move or
        shrink needs `confirm`.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                offset: {$ref: "#/components/schemas/Size"}
                length: {$ref: "#/components/schemas/Size"}
                label:
                  type: [string, "null"]
                  description: >-
                    Up to 32 bytes, unique on the disk, and not all digits. Empty or null for none.
                auto_unlock:
                  type: boolean
                  description: >-
                    Reopen the band after a power reset if it was open. Needs a stored key.
                confirm: {$ref: "#/components/schemas/Confirm"}
                key: {$ref: "#/components/schemas/Key"}
                key_base64: {$ref: "#/components/schemas/KeyBase64"}
            example: {length: "128MiB"}
      responses:
        "200": {$ref: "#/components/responses/ChangedBand"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}
    delete:
      operationId: band.delete
      x-role: admin
      tags: [Bands]
      summary: Delete a band
      parameters:
        - {$ref: "#/components/parameters/Confirm"}
        - name: erase
          in: query
          description: False keeps the media key, and needs the band's key and an open write lock.
          schema: {type: boolean, default: true}
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                key: {$ref: "#/components/schemas/Key"}
                key_base64: {$ref: "#/components/schemas/KeyBase64"}
            example: {key: correct horse battery}
      responses:
        "200":
          description: The outcome, or the plan of a dry run.
          content:
            application/json:
              schema:
                oneOf:
                  - type: object
                    additionalProperties: false
                    required: [id, erased, receipt]
                    properties:
                      id: {type: integer}
                      erased: {type: boolean}
                      receipt: {oneOf: [{$ref: "#/components/schemas/Receipt"}, {type: "null"}]}
                      warnings: {$ref: "#/components/schemas/Warnings"}
                  - {$ref: "#/components/schemas/Plan"}
              example: {id: 1, erased: false, receipt: null}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/bands/{b}/lock:
    parameters: [{$ref: "#/components/parameters/Disk"}, {$ref: "#/components/parameters/Band"}]
    post:
      operationId: band.lock
      x-role: operator
      tags: [Bands]
      summary: Lock a band
      description: Answers once I/O in flight has drained.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                read:
                  type: boolean
                  description: True alone selects only this lock; false alone, only the other.
                write: {type: boolean, description: Likewise. By default both locks change.}
                key: {$ref: "#/components/schemas/Key"}
                key_base64: {$ref: "#/components/schemas/KeyBase64"}
                store_key: {$ref: "#/components/schemas/StoreKey"}
            example: {write: true}
      responses:
        "200": {$ref: "#/components/responses/ChangedBand"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/bands/{b}/unlock:
    parameters: [{$ref: "#/components/parameters/Disk"}, {$ref: "#/components/parameters/Band"}]
    post:
      operationId: band.unlock
      x-role: operator
      tags: [Bands]
      summary: Unlock a band
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                read:
                  type: boolean
                  description: True alone selects only this lock; false alone, only the other.
                write: {type: boolean, description: Likewise. By default both locks change.}
                persistent:
                  type: boolean
                  description: Stay open across power resets, without a key.
                key: {$ref: "#/components/schemas/Key"}
                key_base64: {$ref: "#/components/schemas/KeyBase64"}
                store_key: {$ref: "#/components/schemas/StoreKey"}
            example: {key: correct horse battery}
      responses:
        "200": {$ref: "#/components/responses/ChangedBand"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/bands/{b}/rekey:
    parameters: [{$ref: "#/components/parameters/Disk"}, {$ref: "#/components/parameters/Band"}]
    post:
      operationId: band.rekey
      x-role: operator
      tags: [Bands]
      summary: Replace a band's key, keeping its data
      description: >-
        Without a new key, one is generated and stored. If the old key is stored, so is the new.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                key: {$ref: "#/components/schemas/Key"}
                key_base64: {$ref: "#/components/schemas/KeyBase64"}
                new_key: {$ref: "#/components/schemas/Key"}
                new_key_base64: {$ref: "#/components/schemas/KeyBase64"}
                store_key: {$ref: "#/components/schemas/StoreKey"}
            example: {key: correct horse battery, new_key: staple and paperclip}
      responses:
        "200": {$ref: "#/components/responses/ChangedBand"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/bands/{b}/erase:
    parameters: [{$ref: "#/components/parameters/Disk"}, {$ref: "#/components/parameters/Band"}]
    post:
      operationId: band.erase
      x-role: admin
      tags: [Bands]
      summary: Destroy a band's data by replacing its media key
      description: >-
        Needs no key. The band keeps its range and label, and the answer holds a `receipt`.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                confirm: {$ref: "#/components/schemas/Confirm"}
                new_key: {$ref: "#/components/schemas/Key"}
                new_key_base64: {$ref: "#/components/schemas/KeyBase64"}
                store_key: {$ref: "#/components/schemas/StoreKey"}
            example: {confirm: d0}
      responses:
        "200": {$ref: "#/components/responses/ChangedBand"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/bands/{b}/import-key:
    parameters: [{$ref: "#/components/parameters/Disk"}, {$ref: "#/components/parameters/Band"}]
    post:
      operationId: band.import_key
      x-role: operator
      tags: [Bands]
      summary: Verify a band's key and store it
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                key: {$ref: "#/components/schemas/Key"}
                key_base64: {$ref: "#/components/schemas/KeyBase64"}
            example: {key: correct horse battery}
      responses:
        "200": {$ref: "#/components/responses/ChangedBand"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/bands/{b}/metadata:
    parameters: [{$ref: "#/components/parameters/Disk"}, {$ref: "#/components/parameters/Band"}]
    get:
      operationId: band.get_metadata
      x-role: viewer
      tags: [Bands]
      summary: Read a band's metadata store
      parameters:
        - {name: offset, in: query, schema: {$ref: "#/components/schemas/Size"}}
        - name: length
          in: query
          description: By default to the end.
          schema: {$ref: "#/components/schemas/Size"}
      responses:
        "200":
          description: "The bytes. They are not secret: no key is needed."
          content: {application/octet-stream: {}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}
    put:
      operationId: band.set_metadata
      x-role: admin
      tags: [Bands]
      summary: Write a band's metadata store
      description: Uses the stored key. For a caller-held key, use POST.
      parameters:
        - name: offset
          in: query
          description: Write only there. Without it the rest of the store is zeroed.
          schema: {$ref: "#/components/schemas/Size"}
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
      requestBody: {content: {application/octet-stream: {}}}
      responses:
        "200": {$ref: "#/components/responses/Plan"}
        "204": {description: Done.}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}
    post:
      operationId: band.write_metadata
      x-role: admin
      tags: [Bands]
      summary: Write a band's metadata store, with a key
      description: The same as PUT, but the body is JSON, so it can hold a caller-held key.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [data_base64]
              properties:
                data_base64: {type: string, contentEncoding: base64}
                offset:
                  $ref: "#/components/schemas/Size"
                  description: Write only there. Without it the rest of the store is zeroed.
                key: {$ref: "#/components/schemas/Key"}
                key_base64: {$ref: "#/components/schemas/KeyBase64"}
            example: {data_base64: b3duZXI9bGVnYWw=, key: correct horse battery}
      responses:
        "200": {$ref: "#/components/responses/Plan"}
        "202": {$ref: "#/components/responses/Accepted"}
        "204": {description: Done.}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/layout:
    parameters: [{$ref: "#/components/parameters/Disk"}]
    get:
      operationId: layout.get
      x-role: viewer
      tags: [Bands]
      summary: Show the bands in the form that PUT accepts
      responses:
        "200":
          description: Every band but the global one.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [bands]
                properties:
                  bands: {$ref: "#/components/schemas/LayoutBands"}
                  warnings: {$ref: "#/components/schemas/Warnings"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}
    put:
      operationId: layout.apply
      x-role: admin
      tags: [Bands]
      summary: Make the bands match a layout
      description: >-
        Bands that are not listed are erased and deleted. A plan that loses data needs `confirm`.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [bands]
              properties:
                bands:
                  type: array
                  items:
                    type: object
                    description: Known by its `label`, or without one by its `offset`.
                    additionalProperties: false
                    required: [length]
                    properties:
                      label: {type: [string, "null"]}
                      offset: {$ref: "#/components/schemas/Size"}
                      length: {$ref: "#/components/schemas/Size"}
                      read_lock: {$ref: "#/components/schemas/Lock"}
                      write_lock: {$ref: "#/components/schemas/Lock"}
                      auto_unlock: {type: boolean}
                confirm: {$ref: "#/components/schemas/Confirm"}
            example: {bands: [{label: db, length: 64MiB}, {label: logs, length: 16MiB}]}
      responses:
        "200":
          description: The steps taken and the resulting layout, or the plan of a dry run.
          content:
            application/json:
              schema:
                oneOf:
                  - type: object
                    additionalProperties: false
                    required: [changed, loses_data, steps, bands]
                    properties:
                      changed: {type: boolean}
                      loses_data: {type: boolean}
                      steps: {type: array, items: {$ref: "#/components/schemas/Step"}}
                      bands: {$ref: "#/components/schemas/LayoutBands"}
                      warnings: {$ref: "#/components/schemas/Warnings"}
                  - {$ref: "#/components/schemas/Plan"}
              example: {changed: false, loses_data: false, steps: [], bands: []}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/disks/{d}/ioctl/{code}:
    parameters:
      - {$ref: "#/components/parameters/Disk"}
      - name: code
        in: path
        required: true
        description: A number such as `0x002D1480`, or a name such as `QUERY_CAPABILITIES`.
        schema: {type: string}
    post:
      operationId: disk.ioctl
      x-role: viewer
      tags: [IOCTL]
      summary: Submit a raw Windows storage IOCTL
      description: Needs the role of the matching REST request, and no confirmation.
      parameters:
        - name: output_length
          in: query
          description: "The size of the output buffer: by default 0, at most 32 MiB."
          schema: {$ref: "#/components/schemas/Size"}
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
      requestBody: {content: {application/octet-stream: {}}}
      responses:
        "200":
          description: The output buffer, whatever the IOCTL's status; or the plan of a dry run.
          headers:
            Bandd-Status:
              description: The NTSTATUS, such as `0xC0000022`.
              schema: {type: string}
            Bandd-Information: {description: The IOCTL's `Information`., schema: {type: integer}}
            Bandd-Error: {description: The problem code of a failure., schema: {type: string}}
          content:
            application/octet-stream: {}
            application/json: {schema: {$ref: "#/components/schemas/Plan"}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/whoami:
    get:
      operationId: whoami.get
      x-role: viewer
      tags: [Access]
      summary: Show the caller
      responses:
        "200":
          description: Whom the daemon takes the caller for.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [name, role, disks, address, version]
                properties:
                  name: {type: string}
                  role: {$ref: "#/components/schemas/Role"}
                  disks:
                    type: [array, "null"]
                    items: {type: string}
                    description: Null for all disks.
                  address: {type: string}
                  version: {type: string}
              example:
                {name: "token:admin", role: admin, disks: null, address: "127.0.0.1", version: "0.1.0"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/tokens:
    get:
      operationId: token.list
      x-role: admin
      tags: [Access]
      summary: List the tokens
      responses:
        "200":
          description: Without their secrets.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [tokens]
                properties:
                  tokens: {type: array, items: {$ref: "#/components/schemas/Token"}}
              example:
                {tokens: [{id: "5d41402abc4b2a76", name: deploy, role: operator, disks: [d0],
                 created_at: "2026-01-15T09:30:00Z", expires_at: null, expired: false}]}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}
    post:
      operationId: token.create
      x-role: admin
      tags: [Access]
      summary: Create a token
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [role]
              properties:
                role: {$ref: "#/components/schemas/Role"}
                name: {type: string, description: Unique; by default the id.}
                disks: {type: array, items: {type: string}, description: Limit it to these disks.}
                expires_in:
                  type: [integer, string]
                  description: Seconds, or text such as `30d`.
                expires_at: {type: string, format: date-time}
            example: {name: deploy, role: operator, disks: [d0], expires_in: "30d"}
      responses:
        "200": {$ref: "#/components/responses/Plan"}
        "201":
          description: The token, with its secret.
          content: {application/json: {schema: {$ref: "#/components/schemas/Token"}}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/tokens/{id}:
    parameters: [{$ref: "#/components/parameters/Id"}]
    delete:
      operationId: token.revoke
      x-role: admin
      tags: [Access]
      summary: Revoke a token, by id or name
      parameters:
        - name: confirm
          in: query
          description: The token's id, if no admin token without a scope or an expiry would remain.
          schema: {type: string}
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
      responses:
        "200": {$ref: "#/components/responses/Plan"}
        "204": {description: Done.}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/jobs:
    get:
      operationId: job.list
      x-role: viewer
      tags: [Jobs]
      summary: List the jobs
      responses:
        "200":
          description: Running and recent jobs.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [jobs]
                properties:
                  jobs: {type: array, items: {$ref: "#/components/schemas/Job"}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/jobs/{id}:
    parameters: [{$ref: "#/components/parameters/Id"}]
    get:
      operationId: job.get
      x-role: viewer
      tags: [Jobs]
      summary: Show a job
      responses:
        "200":
          description: The job, with its outcome once it has ended.
          content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}
    delete:
      operationId: job.cancel
      x-role: operator
      tags: [Jobs]
      summary: Cancel a job
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
      responses:
        "200":
          description: The job, or the plan of a dry run.
          content:
            application/json:
              schema:
                oneOf: [{$ref: "#/components/schemas/Job"}, {$ref: "#/components/schemas/Plan"}]
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/events:
    get:
      operationId: event.stream
      x-role: viewer
      tags: [Jobs]
      summary: Follow changes as server-sent events
      parameters:
        - name: last_event_id
          in: query
          description: Resume after this event.
          schema: {type: integer}
        - name: Last-Event-ID
          in: header
          description: The same, as a browser sends it.
          schema: {type: integer}
      responses:
        "200":
          description: An endless stream of `disk`, `job`, `audit` and `reset` events.
          content:
            text/event-stream:
              schema: {type: string}
              example: "event: disk\ndata: {\"id\":\"d0\"}\n\n"
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/audit:
    get:
      operationId: audit.list
      x-role: viewer
      tags: [Audit]
      summary: Page through the audit log
      parameters:
        - {$ref: "#/components/parameters/Limit"}
        - {$ref: "#/components/parameters/Before"}
        - {$ref: "#/components/parameters/After"}
        - {$ref: "#/components/parameters/Order"}
        - {$ref: "#/components/parameters/OnDisk"}
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [entries, next_before, next_after]
                properties:
                  entries: {type: array, items: {$ref: "#/components/schemas/AuditEntry"}}
                  next_before:
                    type: [integer, "null"]
                    description: "`before` of the next page, if newest first."
                  next_after:
                    type: [integer, "null"]
                    description: "`after` of the next page, if oldest first."
                  warnings: {$ref: "#/components/schemas/Warnings"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/audit/verify:
    get:
      operationId: audit.verify
      x-role: admin
      tags: [Audit]
      summary: Check the audit log's hash chain
      parameters:
        - name: expect
          in: query
          description: An earlier `last`, which must still be in the chain.
          schema: {type: string}
      responses:
        "200":
          description: What was found.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [intact, entries, last, problems]
                properties:
                  intact: {type: boolean}
                  entries: {type: integer}
                  last: {type: [string, "null"], description: "`ID:HASH` of the newest entry."}
                  problems:
                    type: array
                    items:
                      type: object
                      additionalProperties: false
                      required: [id, kind, detail]
                      properties:
                        id: {type: [integer, "null"]}
                        kind: {type: string, enum: [edited, missing, misplaced, anchor, expected]}
                        detail: {type: string}
                  warnings: {$ref: "#/components/schemas/Warnings"}
              example: {intact: true, entries: 0, last: null, problems: []}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/receipts:
    get:
      operationId: receipt.list
      x-role: viewer
      tags: [Audit]
      summary: Page through the erase receipts
      parameters:
        - {$ref: "#/components/parameters/Limit"}
        - {$ref: "#/components/parameters/Before"}
        - {$ref: "#/components/parameters/After"}
        - {$ref: "#/components/parameters/Order"}
        - {$ref: "#/components/parameters/OnDisk"}
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [receipts, next_before, next_after]
                properties:
                  receipts: {type: array, items: {$ref: "#/components/schemas/Receipt"}}
                  next_before:
                    type: [integer, "null"]
                    description: "`before` of the next page, if newest first."
                  next_after:
                    type: [integer, "null"]
                    description: "`after` of the next page, if oldest first."
                  warnings: {$ref: "#/components/schemas/Warnings"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/receipts/{id}:
    parameters: [{$ref: "#/components/parameters/Id"}]
    get:
      operationId: receipt.get
      x-role: viewer
      tags: [Audit]
      summary: Show an erase receipt
      responses:
        "200":
          description: The receipt.
          content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/receipt-key:
    get:
      operationId: receipt.key
      x-role: viewer
      tags: [Audit]
      summary: Show the public key that verifies receipts
      responses:
        "200":
          description: The key.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [algorithm, public_key, public_key_pem]
                properties:
                  algorithm: {type: string, const: ed25519}
                  public_key: {type: string}
                  public_key_pem: {type: string}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/fleet:
    get:
      operationId: fleet.list
      x-role: viewer
      tags: [Fleet]
      summary: List the fleet's hosts
      parameters:
        - {$ref: "#/components/parameters/Selector"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: after, in: query, description: The last page's `next`., schema: {type: string}}
        - {name: disks, in: query, schema: {type: boolean, default: true}}
      responses:
        "200":
          description: In order of name. A page with disks may end before the limit.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [hosts, next]
                properties:
                  hosts: {type: array, items: {$ref: "#/components/schemas/FleetHost"}}
                  next: {type: [string, "null"]}
                  warnings: {$ref: "#/components/schemas/Warnings"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/fleet/{name}:
    parameters: [{name: name, in: path, required: true, schema: {type: string}}]
    delete:
      operationId: fleet.forget
      x-role: admin
      tags: [Fleet]
      summary: Forget a lost host
      description: Its escrowed keys stay.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      responses:
        "200": {$ref: "#/components/responses/Plan"}
        "202": {$ref: "#/components/responses/Accepted"}
        "204": {description: Done.}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/membership:
    get:
      operationId: fleet.membership
      x-role: viewer
      tags: [Fleet]
      summary: Show this host's place in the fleet
      description: Never waits for etcd.
      responses:
        "200":
          description: As of the last contact with etcd.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [name, id, labels, state, error, escrow]
                properties:
                  name: {type: string}
                  id: {type: string, description: Stays with the state directory.}
                  labels: {$ref: "#/components/schemas/Labels"}
                  state: {type: string, enum: [joining, joined, unreachable, name_conflict]}
                  error: {type: [string, "null"]}
                  escrow:
                    type: object
                    additionalProperties: false
                    required: [mode, pending_disks, lag_seconds, error]
                    properties:
                      mode: {type: string, enum: ["off", async, required]}
                      pending_disks: {type: integer}
                      lag_seconds: {type: number}
                      error: {type: [string, "null"]}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/discovery/prometheus:
    get:
      operationId: fleet.discover
      x-role: viewer
      tags: [Fleet]
      summary: List the hosts for Prometheus's HTTP service discovery
      parameters: [{$ref: "#/components/parameters/Selector"}]
      responses:
        "200":
          description: A group for each host, lost ones too.
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  additionalProperties: false
                  required: [targets, labels]
                  properties:
                    targets: {type: array, items: {type: string}}
                    labels: {$ref: "#/components/schemas/Labels"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/escrow/{uid}:
    parameters:
      - name: uid
        in: path
        required: true
        description: The disk's `identity.key_uid`.
        schema: {type: string}
    get:
      operationId: escrow.read
      x-role: admin
      tags: [Fleet]
      summary: Get a disk's escrowed keys
      responses:
        "200":
          description: A copy from each host that has keys of the disk, newest first.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [disk_uid, copies]
                properties:
                  disk_uid: {type: string}
                  copies: {type: array, items: {$ref: "#/components/schemas/EscrowCopy"}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}
    delete:
      operationId: escrow.retire
      x-role: admin
      tags: [Fleet]
      summary: Retire the copy of a host that is lost
      parameters:
        - {name: id, in: query, required: true, description: The copy's., schema: {type: string}}
        - {name: revision, in: query, required: true, schema: {type: integer, minimum: 1}}
        - name: confirm
          in: query
          description: The uid, unless this host has a copy of its own.
          schema: {type: string}
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      responses:
        "200": {$ref: "#/components/responses/Plan"}
        "202": {$ref: "#/components/responses/Accepted"}
        "204": {description: Done.}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/backup:
    get:
      operationId: backup.create
      x-role: admin
      tags: [Recovery]
      summary: Back up stored keys and software-band headers
      responses:
        "200":
          description: Sealed to the recovery public key.
          content: {application/json: {schema: {$ref: "#/components/schemas/Backup"}}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/restore:
    post:
      operationId: backup.restore
      x-role: admin
      tags: [Recovery]
      summary: Store keys from an opened backup
      description: The body is what `bandd restore --print` writes.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [keys]
              properties:
                keys:
                  type: array
                  items:
                    type: object
                    additionalProperties: false
                    required: [disk_uid, slot, generation, state, key_base64]
                    properties:
                      disk_uid: {type: string}
                      slot: {type: integer}
                      generation: {type: integer}
                      state: {type: string, enum: [current, pending, spare]}
                      created_unix_s: {type: integer}
                      retiring: {type: boolean}
                      key_base64: {$ref: "#/components/schemas/KeyBase64"}
            example:
              {keys: [{disk_uid: "sw:6907dfb62ac3bc7c62c3602452185d7c", slot: 1, generation: 2,
               state: current, key_base64: ZXhhbXBsZSBrZXk=}]}
      responses:
        "200":
          description: What became of each key, or the plan of a dry run.
          content:
            application/json:
              schema:
                oneOf:
                  - type: object
                    additionalProperties: false
                    required: [keys]
                    properties:
                      keys:
                        type: array
                        items:
                          type: object
                          additionalProperties: false
                          required: [disk_uid, slot, generation, result]
                          properties:
                            disk_uid: {type: string}
                            slot: {type: integer}
                            generation: {type: integer}
                            result: {type: string, enum: [present, current, pending, spare]}
                      warnings: {$ref: "#/components/schemas/Warnings"}
                  - {$ref: "#/components/schemas/Plan"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/master-key:
    get:
      operationId: master_key.get
      x-role: admin
      tags: [Recovery]
      summary: Show where the master key comes from
      responses:
        "200":
          description: Its source and age.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/MasterKey"}
              example:
                {source: state_dir, generation: 1, since: "2026-01-15T09:30:00Z", staged: false}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /v1/master-key/rotate:
    post:
      operationId: master_key.rotate
      x-role: admin
      tags: [Recovery]
      summary: Rotate the master key
      description: >-
        For a source outside the state directory: send the next key, put it into the source, then
        repeat the request with no body.
      parameters:
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
        - {$ref: "#/components/parameters/Prefer"}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                new_key:
                  type: string
                  writeOnly: true
                  description: The next master key as its source will give it, in 32 to 8,192 bytes.
                new_key_base64: {$ref: "#/components/schemas/KeyBase64"}
                cancel: {type: boolean, description: Forget a staged key.}
            example: {}
      responses:
        "200":
          description: The master key, or the plan of a dry run.
          content:
            application/json:
              schema:
                oneOf:
                  - {$ref: "#/components/schemas/MasterKey"}
                  - {$ref: "#/components/schemas/Plan"}
        "202": {$ref: "#/components/responses/Accepted"}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /metrics:
    get:
      operationId: metrics.get
      x-role: viewer
      tags: [Service]
      summary: Scrape the Prometheus metrics
      description: Never waits for a drive. A caller limited to some disks sees only theirs.
      responses:
        "200":
          description: Prometheus's text format.
          content: {text/plain: {schema: {type: string}, example: "bandd_memory_lockable 1\n"}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /healthz:
    get:
      operationId: health.get
      x-role: none
      tags: [Service]
      summary: Check that the daemon answers
      security: []
      responses:
        "200":
          description: It does.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [status]
                properties:
                  status: {type: string, const: ok}
              example: {status: ok}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /openapi.yaml:
    get:
      operationId: web.openapi
      x-role: none
      tags: [Service]
      summary: Get this description
      security: []
      responses:
        "200": {description: This file., content: {application/yaml: {}}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /:
    get:
      operationId: web.index
      x-role: none
      tags: [Service]
      summary: Open the dashboard
      security: []
      responses:
        "200": {description: Its page., content: {text/html: {}}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

  /{file}:
    parameters: [{name: file, in: path, required: true, schema: {type: string}}]
    get:
      operationId: web.file
      x-role: none
      tags: [Service]
      summary: Get a static file of the dashboard
      security: []
      responses:
        "200": {description: The file., content: {"*/*": {}}}
        "4XX": {$ref: "#/components/responses/Problem"}
        "5XX": {$ref: "#/components/responses/Problem"}

components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: The first is in `admin.token` in the state directory.
    certificate: {type: mutualTLS, description: Mapped to a role in the configuration.}
  parameters:
    Disk:
      name: d
      in: path
      required: true
      description: A disk's `id`.
      schema: {type: string}
      example: d0
    Band:
      name: b
      in: path
      required: true
      description: A band's `id` or `label`; 0 is the global band.
      schema: {type: string}
      example: db
    Id: {name: id, in: path, required: true, schema: {type: string}}
    DryRun:
      name: dry_run
      in: query
      description: Make every check and answer with a plan, but change nothing.
      schema: {type: boolean, default: false}
    IdempotencyKey:
      name: Idempotency-Key
      in: header
      description: >-
        A retry with the same key does not act again, and gets the first answer with the header
        `Idempotency-Replayed: true`.
      schema: {type: string, minLength: 1, maxLength: 255}
    Prefer:
      name: Prefer
      in: header
      description: "`respond-async` answers 202 with a job."
      schema: {type: string}
    Confirm: {name: confirm, in: query, schema: {$ref: "#/components/schemas/Confirm"}}
    Limit:
      name: limit
      in: query
      schema: {type: integer, minimum: 1, maximum: 1000, default: 100}
    Before: {name: before, in: query, description: Only lower ids., schema: {type: integer}}
    After: {name: after, in: query, description: Only higher ids., schema: {type: integer}}
    Order:
      name: order
      in: query
      description: By default `desc`, or `asc` if only `after` is given.
      schema: {type: string, enum: [asc, desc]}
    Selector:
      name: label
      in: query
      description: Only hosts with all these labels, as `KEY=VALUE[,KEY=VALUE...]`.
      schema: {type: string}
    OnDisk: {name: disk, in: query, description: Only this disk's., schema: {type: string}}
  responses:
    Problem:
      description: A refusal, which changed nothing, or a failure.
      headers: {Retry-After: {description: "Seconds, with 429 and 503.", schema: {type: integer}}}
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example:
            {type: "about:blank", title: Bad Request, status: 400, code: confirmation_required,
             detail: "this destroys all data on the disk; to go ahead, set confirm to \"d0\""}
    Plan:
      description: The plan of a dry run.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Plan"}
          example:
            {dry_run: true, loses_data: true, steps: [{action: disk.trim, summary: trim 1 MiB,
             loses_data: true, lost_bytes: 1048576, lost_ranges: [{offset: 0, length: 1048576}]}]}
    Accepted:
      description: "The job that `Prefer: respond-async` started."
      headers: {Location: {description: The new resource., required: true, schema: {type: string}}}
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Job"}
          example:
            {id: "9c1f0a7be2d34c58", action: disk.trim, disk: d0, caller: "token:admin", state: running,
             done_bytes: 268435456, total_bytes: 1073741824, cancel_requested: false,
             created_at: "2026-01-15T09:30:00Z", ended_at: null}
    ChangedDisk:
      description: The disk, or the plan of a dry run.
      content:
        application/json:
          schema:
            oneOf: [{$ref: "#/components/schemas/Disk"}, {$ref: "#/components/schemas/Plan"}]
          example:
            {id: d0, kind: virtual, state: ready, error: null, path: /var/lib/bandd/disks/d0.img,
             size: 1073741824, sector_size: 4096, slab_size: 65536, slab_alignment: 0,
             activated: true, band_provider: software,
             nbd_uri: "nbd+unix:///d0?socket=/var/lib/bandd/nbd/d0.sock",
             identity: {uid: "file:/var/lib/bandd/disks/d0.img",
               key_uid: "sw:6907dfb62ac3bc7c62c3602452185d7c", vendor: bandd, model: virtual disk,
               serial: null, firmware: null, wwid: null, transport: file},
             capabilities: {trim: true, trim_reads_zeros: true, secure_trim: false,
               allocation: true, allocation_source: file_system,
               bands: {max_bands: 127, alignment: 4096, alignment_offset: 0, min_key_length: 8,
                 max_key_length: 256, metadata_size: 2048, write_only_lock: true,
                 can_change_sid: true, sid_secured: true, limitation: null}}}
    ChangedBand:
      description: The band as the disk now has it, or the plan of a dry run.
      content:
        application/json:
          schema:
            oneOf: [{$ref: "#/components/schemas/Band"}, {$ref: "#/components/schemas/Plan"}]
          example:
            {id: 1, label: db, offset: 0, length: 67108864, read_lock: unlocked,
             write_lock: unlocked, key_stored: true, auto_unlock: true,
             key_created: "2026-01-15T09:30:00Z"}
  schemas:
    Size:
      description: "Bytes: an integer, or text such as `64MiB`."
      oneOf: [{type: integer, minimum: 0}, {type: string}]
    Key:
      type: string
      writeOnly: true
      description: >-
        A key as UTF-8 text, exact and untrimmed: from 8 bytes to the disk's `max_key_length`.
    KeyBase64:
      type: string
      contentEncoding: base64
      writeOnly: true
      description: A key of any bytes, in place of the text form.
    StoreKey:
      type: boolean
      default: false
      description: Also store the caller's key, so that later requests need none.
    Confirm: {type: string, description: The disk's `id`. A dry run may leave it out.}
    Lock:
      type: string
      enum: [locked, unlocked, always_unlocked]
      description: "`unlocked` lasts until the next power reset."
    Role: {type: string, enum: [viewer, operator, admin]}
    Warnings:
      type: array
      items: {type: string}
      description: What went less than perfectly in a request that was carried out.
    Range:
      type: object
      additionalProperties: false
      required: [offset, length]
      properties:
        offset: {type: integer, minimum: 0}
        length: {type: integer, minimum: 1}
    Ranges:
      type: array
      items:
        type: object
        additionalProperties: false
        required: [offset, length]
        properties:
          offset: {$ref: "#/components/schemas/Size"}
          length: {$ref: "#/components/schemas/Size"}
      description: Whole sectors, in any order; they may overlap.
    Problem:
      type: object
      description: An RFC 9457 problem document.
      additionalProperties: false
      required: [type, title, status, code, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer, minimum: 400}
        code:
          type: string
          enum: [invalid_request, misaligned, out_of_range, confirmation_required, unauthorized,
             forbidden, wrong_key, not_found, method_not_allowed, overlap, in_use, not_activated,
             already_activated, already_exists, no_free_band, not_empty, identity_changed,
             sid_blocked, foreign_owner, conflict, cancelled, too_large, band_locked, locked_out,
             too_many_attempts, internal_error, io_error, corrupt, not_verified, not_supported,
             busy, disk_unavailable, fleet_unavailable, no_space]
          description: Stable, for scripts.
        detail: {type: string, minLength: 1, description: Names the bad value and the remedy.}
        ntstatus: {type: string, pattern: "^0x[0-9A-F]{8}$"}
        warnings: {$ref: "#/components/schemas/Warnings"}
    Plan:
      type: object
      description: What a change would do.
      additionalProperties: false
      required: [dry_run, loses_data, steps]
      properties:
        dry_run: {type: boolean, const: true}
        loses_data: {type: boolean}
        steps: {type: array, items: {$ref: "#/components/schemas/Step"}}
        warnings: {$ref: "#/components/schemas/Warnings"}
    Step:
      type: object
      additionalProperties: false
      required: [action, summary, loses_data, lost_bytes, lost_ranges]
      properties:
        action: {type: string}
        summary: {type: string}
        loses_data: {type: boolean}
        lost_bytes: {type: integer}
        lost_ranges:
          type: array
          items: {$ref: "#/components/schemas/Range"}
          description: The first 256.
    Disk:
      type: object
      additionalProperties: false
      required: [id, kind, state, error, path, size, sector_size, slab_size, slab_alignment,
         activated, band_provider, nbd_uri, identity, capabilities]
      properties:
        id: {type: string}
        kind: {type: string, enum: [virtual, file, block]}
        state: {type: string, enum: [starting, ready, absent, failed, unresponsive]}
        error: {type: [string, "null"], description: Why the disk or its bands cannot be used.}
        path: {type: string}
        size: {type: integer, description: Without the header of software bands.}
        sector_size: {type: integer}
        slab_size: {type: integer, description: The unit of the allocation map.}
        slab_alignment: {type: integer, description: Where the first slab starts.}
        activated: {type: boolean}
        band_provider: {type: string, enum: [software, opal, none]}
        nbd_uri:
          type: [string, "null"]
          description: Where the data of a disk with software bands is.
        identity:
          type: object
          additionalProperties: false
          required: [uid, key_uid, vendor, model, serial, firmware, wwid, transport]
          properties:
            uid: {type: [string, "null"]}
            key_uid: {type: [string, "null"], description: What stored keys are bound to.}
            vendor: {type: [string, "null"]}
            model: {type: [string, "null"]}
            serial: {type: [string, "null"]}
            firmware: {type: [string, "null"]}
            wwid: {type: [string, "null"]}
            transport: {type: [string, "null"]}
        capabilities:
          type: object
          additionalProperties: false
          required: [trim, trim_reads_zeros, secure_trim, allocation, allocation_source, bands]
          properties:
            trim: {type: boolean}
            trim_reads_zeros: {type: boolean}
            secure_trim: {type: boolean}
            allocation: {type: boolean}
            allocation_source: {type: [string, "null"]}
            bands:
              type: [object, "null"]
              additionalProperties: false
              required: [max_bands, alignment, alignment_offset, min_key_length, max_key_length,
                 metadata_size, write_only_lock, can_change_sid, sid_secured, limitation]
              properties:
                max_bands: {type: integer, description: Beside the global band.}
                alignment: {type: integer}
                alignment_offset: {type: integer}
                min_key_length: {type: integer}
                max_key_length: {type: integer}
                metadata_size: {type: integer}
                write_only_lock: {type: boolean}
                can_change_sid: {type: boolean}
                sid_secured: {type: boolean}
                limitation: {type: [string, "null"]}
        receipt:
          description: After a revert.
          oneOf: [{$ref: "#/components/schemas/Receipt"}, {type: "null"}]
        warnings: {$ref: "#/components/schemas/Warnings"}
    Drive:
      type: object
      additionalProperties: false
      required: [uid, identified_by, path, vendor, model, serial, firmware, wwid, transport, size,
         sector_size, physical_sector_size, rotational, read_only, discard_granularity,
         discard_alignment, discard_max_bytes, write_zeroes_max_bytes, thin_provisioning, opal,
         users, partitions, managed, disk]
      properties:
        uid: {type: string}
        identified_by: {type: string}
        path: {type: string}
        vendor: {type: [string, "null"]}
        model: {type: [string, "null"]}
        serial: {type: [string, "null"]}
        firmware: {type: [string, "null"]}
        wwid: {type: [string, "null"]}
        transport: {type: [string, "null"]}
        size: {type: integer}
        sector_size: {type: integer}
        physical_sector_size: {type: integer}
        rotational: {type: boolean}
        read_only: {type: boolean}
        discard_granularity: {type: integer}
        discard_alignment: {type: integer}
        discard_max_bytes: {type: integer}
        write_zeroes_max_bytes: {type: integer}
        thin_provisioning: {type: [boolean, "null"], description: Null if only the drive can say.}
        opal: {type: [boolean, "null"], description: Null if only the drive can say.}
        users: {$ref: "#/components/schemas/Users"}
        partitions:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [number, path, offset, length, users]
            properties:
              number: {type: integer}
              path: {type: string}
              offset: {type: integer}
              length: {type: integer}
              users: {$ref: "#/components/schemas/Users"}
        managed: {type: boolean}
        disk: {type: [string, "null"], description: The `id` that it is managed under.}
    Users:
      type: array
      items:
        type: object
        additionalProperties: false
        required: [kind, name]
        properties:
          kind: {type: string, description: "Such as `mount`, `swap`, `lvm` or `raid`."}
          name: {type: string}
    Extents:
      type: object
      additionalProperties: false
      required: [extents, allocated_bytes, slab_size, source, next_offset]
      properties:
        extents: {type: array, items: {$ref: "#/components/schemas/Range"}}
        allocated_bytes: {type: integer, description: The sum of this page.}
        slab_size: {type: integer}
        source: {type: string}
        next_offset: {type: [integer, "null"], description: "`offset` of the next page."}
    Bitmap:
      type: object
      additionalProperties: false
      required: [offset, slab_size, slab_offset_delta, bit_count, bitmap, source, next_offset]
      properties:
        offset: {type: integer}
        slab_size: {type: integer}
        slab_offset_delta: {type: integer, description: From `offset` to the slab of bit 0.}
        bit_count: {type: integer}
        bitmap: {type: string, contentEncoding: base64, description: Little-endian 32-bit words.}
        source: {type: string}
        next_offset: {type: [integer, "null"], description: "`offset` of the next page."}
        warnings: {$ref: "#/components/schemas/Warnings"}
    Band:
      type: object
      additionalProperties: false
      required: [id, label, offset, length, read_lock, write_lock, key_stored, auto_unlock,
         key_created]
      properties:
        id: {type: integer, minimum: 0, description: "0 is the global band."}
        label: {type: [string, "null"]}
        offset: {type: integer}
        length: {type: integer}
        read_lock: {$ref: "#/components/schemas/Lock"}
        write_lock: {$ref: "#/components/schemas/Lock"}
        key_stored: {type: boolean}
        auto_unlock: {type: boolean}
        key_created: {type: [string, "null"], format: date-time, description: Of the stored key.}
        receipt:
          description: After an erase.
          oneOf: [{$ref: "#/components/schemas/Receipt"}, {type: "null"}]
        warnings: {$ref: "#/components/schemas/Warnings"}
    LayoutBands:
      type: array
      items:
        type: object
        additionalProperties: false
        required: [label, offset, length, read_lock, write_lock, auto_unlock]
        properties:
          label: {type: [string, "null"]}
          offset: {type: integer}
          length: {type: integer}
          read_lock: {$ref: "#/components/schemas/Lock"}
          write_lock: {$ref: "#/components/schemas/Lock"}
          auto_unlock: {type: boolean}
    Receipt:
      type: object
      description: Signed evidence of an erasure.
      additionalProperties: false
      required: [format, version, id, time, host, caller, address, action, method, disk, band,
         ranges, evidence, public_key, signature]
      properties:
        format: {type: string, const: bandd-erase-receipt}
        version: {type: integer, const: 1}
        id: {type: integer}
        time: {type: string, format: date-time}
        host: {type: [string, "null"]}
        caller: {type: [string, "null"]}
        address: {type: [string, "null"]}
        action: {type: string}
        method: {type: [string, "null"]}
        disk:
          type: object
          additionalProperties: false
          required: [id, uid, vendor, model, serial, firmware, wwid, transport]
          properties:
            id: {type: [string, "null"]}
            uid: {type: [string, "null"]}
            vendor: {type: [string, "null"]}
            model: {type: [string, "null"]}
            serial: {type: [string, "null"]}
            firmware: {type: [string, "null"]}
            wwid: {type: [string, "null"]}
            transport: {type: [string, "null"]}
        band:
          type: [object, "null"]
          additionalProperties: false
          required: [id, label]
          properties:
            id: {type: integer}
            label: {type: [string, "null"]}
        ranges: {type: array, items: {$ref: "#/components/schemas/Range"}}
        evidence:
          type: object
          additionalProperties: false
          required: [statement, digest, samples]
          properties:
            statement: {type: string}
            digest: {type: string}
            samples:
              type: array
              items:
                type: object
                additionalProperties: false
                required: [offset, length, kind, before, after]
                properties:
                  offset: {type: integer}
                  length: {type: integer}
                  kind: {type: string, enum: [data, key_slot]}
                  before: {type: string}
                  after: {type: string}
        public_key: {type: string}
        signature: {type: string}
    Token:
      type: object
      additionalProperties: false
      required: [id, name, role, disks, created_at, expires_at, expired]
      properties:
        id: {type: string}
        name: {type: string}
        role: {$ref: "#/components/schemas/Role"}
        disks: {type: [array, "null"], items: {type: string}, description: Null for all disks.}
        created_at: {type: string, format: date-time}
        expires_at: {type: [string, "null"], format: date-time}
        expired: {type: boolean}
        token: {type: string, description: "The secret, shown only when it is made."}
        warnings: {$ref: "#/components/schemas/Warnings"}
    Job:
      type: object
      additionalProperties: false
      required: [id, action, disk, caller, state, done_bytes, total_bytes, cancel_requested,
         created_at, ended_at]
      properties:
        id: {type: string}
        action: {type: string}
        disk: {type: [string, "null"]}
        caller: {type: string}
        state: {type: string, enum: [queued, running, succeeded, failed, cancelled]}
        done_bytes: {type: integer}
        total_bytes: {type: integer}
        cancel_requested: {type: boolean}
        created_at: {type: string, format: date-time}
        ended_at: {type: [string, "null"], format: date-time}
        status: {type: integer, description: The HTTP status of the ended request.}
        result: {type: object, description: Its answer.}
        error: {$ref: "#/components/schemas/Problem"}
        warnings: {$ref: "#/components/schemas/Warnings"}
    AuditEntry:
      type: object
      additionalProperties: false
      required: [id, time, caller, role, address, action, disk, outcome, code, detail, count, hash]
      properties:
        id: {type: integer}
        time: {type: string, format: date-time}
        caller: {type: [string, "null"]}
        role: {type: [string, "null"]}
        address: {type: [string, "null"]}
        action: {type: string}
        disk: {type: [string, "null"]}
        outcome: {type: string, enum: [started, succeeded, refused, failed]}
        code: {type: [string, "null"]}
        detail: {type: [string, "null"]}
        count: {type: integer, description: Above 1 for refusals that were merged.}
        hash: {type: string}
    Labels: {type: object, additionalProperties: {type: string}}
    FleetHost:
      type: object
      additionalProperties: false
      required: [name, state, url, fingerprint, version, labels, updated]
      properties:
        name: {type: string}
        state: {type: string, enum: [alive, lost]}
        url: {type: string}
        fingerprint: {type: [string, "null"], description: SHA-256 of its certificate.}
        version: {type: string}
        labels: {$ref: "#/components/schemas/Labels"}
        updated: {type: string, description: When the host last wrote its record.}
        truncated: {type: boolean, description: Some disks are not listed.}
        disks: {type: array, items: {$ref: "#/components/schemas/FleetDisk"}}
    FleetDisk:
      type: object
      additionalProperties: false
      required: [id, size, state, band_provider, activated, bands]
      properties:
        id: {type: string}
        size: {type: integer}
        state: {type: string}
        band_provider: {type: string}
        activated: {type: boolean}
        bands:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [id, label, offset, length, read_lock, write_lock, key_stored]
            properties:
              id: {type: integer}
              label: {type: [string, "null"]}
              offset: {type: integer}
              length: {type: integer}
              read_lock: {$ref: "#/components/schemas/Lock"}
              write_lock: {$ref: "#/components/schemas/Lock"}
              key_stored: {type: boolean}
    EscrowCopy:
      type: object
      additionalProperties: false
      required: [id, host, own, revision, updated, keys]
      properties:
        id: {type: string, description: The id of the host that wrote it.}
        host: {type: string}
        own: {type: boolean, description: It is this host's.}
        revision: {type: integer}
        updated: {type: string}
        keys:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [version, disk_uid, slot, generation, state, sealed]
            properties:
              version: {type: integer}
              disk_uid: {type: string}
              slot: {type: integer}
              generation: {type: integer}
              state: {type: string}
              sealed: {type: string}
    Backup:
      type: object
      additionalProperties: false
      required: [format, version, time, host, recovery_public_key, disks, missing_headers]
      properties:
        format: {type: string, const: bandd-backup}
        version: {type: integer, const: 1}
        time: {type: string, format: date-time}
        host: {type: [string, "null"]}
        recovery_public_key: {type: string}
        disks:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [uid, id, keys, header]
            properties:
              uid: {type: string}
              id: {type: [string, "null"]}
              keys:
                type: array
                items:
                  type: object
                  additionalProperties: false
                  required: [version, disk_uid, slot, generation, state, sealed]
                  properties:
                    version: {type: integer}
                    disk_uid: {type: string}
                    slot: {type: integer}
                    generation: {type: integer}
                    state: {type: string, enum: [current, pending, spare]}
                    sealed: {type: string}
              header:
                type: [object, "null"]
                additionalProperties: false
                required: [version, disk_uid, sealed]
                properties:
                  version: {type: integer}
                  disk_uid: {type: string}
                  sealed: {type: string}
        missing_headers:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [disk, reason]
            properties:
              disk: {type: string}
              reason: {type: string}
        warnings: {$ref: "#/components/schemas/Warnings"}
    MasterKey:
      type: object
      additionalProperties: false
      required: [source, generation, since, staged]
      properties:
        source: {type: string, enum: [state_dir, file, credential, command]}
        generation: {type: integer}
        since: {type: string, format: date-time}
        staged: {type: boolean, description: A next key awaits its source.}
        warnings: {$ref: "#/components/schemas/Warnings"}
