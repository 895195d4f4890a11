# The requests are made on the managed host, where these defaults need root.
bandd_url: https://127.0.0.1:7443
bandd_ca_file: /var/lib/bandd/tls.crt
bandd_token_file: /var/lib/bandd/admin.token
# Takes the place of the file, for example from Ansible Vault.
bandd_token: ""
bandd_timeout_s: 600

# Each has an `id` and `bands`, as PUT /v1/disks/{d}/layout takes them. With a `size`, a disk that
# is missing is made as a virtual disk. `activate` holds fields for POST .../activate.
bandd_disks: []

# The ids of disks that may lose data. Give it for one run, with -e; do not keep it in an inventory.
bandd_confirm: []
