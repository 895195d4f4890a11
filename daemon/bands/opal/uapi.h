/* The parts of the kernel's Opal interface that Debian 12's <linux/sed-opal.h> lacks. */
#pragma once

#include <linux/sed-opal.h>
#include <stdint.h>
#include <sys/ioctl.h>

#ifndef IOC_OPAL_GET_LR_STATUS /* Linux 6.4 */
struct opal_lr_status {
    struct opal_session_info session;
    uint64_t range_start;
    uint64_t range_length;
    uint32_t RLE;
    uint32_t WLE;
    uint32_t l_state;
    uint8_t padding[4];
};
#define IOC_OPAL_GET_LR_STATUS _IOW('p', 237, struct opal_lr_status)
#endif

#ifndef IOC_OPAL_DISCOVERY /* Linux 6.6 */
struct opal_discovery {
    uint64_t data;
    uint64_t size;
};
#define IOC_OPAL_DISCOVERY _IOW('p', 239, struct opal_discovery)
#endif

#ifndef IOC_OPAL_SET_SID_PW /* Linux 6.13 */
#define IOC_OPAL_SET_SID_PW _IOW('p', 241, struct opal_new_pw)
#endif

/* The 16-bit flags of struct opal_lock_unlock follow l_state; old headers call them padding. */
#define LOCK_FLAGS_OFFSET (offsetof(struct opal_lock_unlock, l_state) + sizeof(uint32_t))
#define LOCK_FLAG_SAVE_FOR_LOCK 1
