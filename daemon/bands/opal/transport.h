/* What Opal needs from NVMe or SATA that the Opal ioctls do not offer. */
#pragma once

#include "daemon/drivers/driver.h"

#define SERIAL_FIELD_BYTES 20

/* Ends whatever session is open on a ComID. NVMe only. */
int opal_transport_reset_stack(struct driver *driver, uint16_t com_id, struct error *err);
/* The serial number as the drive sends it, with its padding. */
int opal_transport_serial_field(struct driver *driver, uint8_t ret_field[SERIAL_FIELD_BYTES],
                                struct error *err);
/* The NVMe namespaces that share the drive's Opal state, this one included; 0 if not NVMe. */
size_t opal_transport_namespace_count(struct driver *driver);
