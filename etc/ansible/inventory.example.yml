all:
  hosts:
    store1:
    store2:
  vars:
    bandd_disks:
      - id: scratch
        size: 10GiB
        bands:
          - {label: db, length: 2GiB}
          - {label: logs, length: 512MiB, read_lock: always_unlocked, write_lock: always_unlocked}
