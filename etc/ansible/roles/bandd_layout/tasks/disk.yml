- name: Look
  ansible.builtin.include_tasks: request.yml
  vars:
    bandd_request: {purpose: List the disks, method: GET, path: /v1/disks}

- name: Note the state of {{ bandd_disk.id }}
  ansible.builtin.set_fact:
    bandd_found: "{{ bandd_answer.disks | selectattr('id', 'eq', bandd_disk.id) | first | default({}) }}"

- name: Create
  ansible.builtin.include_tasks: request.yml
  vars:
    bandd_request:
      purpose: Create {{ bandd_disk.id }}
      method: POST
      path: /v1/disks
      body: "{{ {'id': bandd_disk.id, 'size': bandd_disk.size} }}"
  when: not bandd_found and 'size' in bandd_disk

- name: Activate and lay out
  # In check mode the disk that was to be created is not there to be asked.
  when: bandd_found or not (ansible_check_mode and 'size' in bandd_disk)
  vars:
    bandd_path: /v1/disks/{{ bandd_disk.id | urlencode }}
    bandd_consent: >-
      {{ {'confirm': bandd_disk.id} if bandd_disk.id in [bandd_confirm] | flatten else {} }}
  block:
    - name: Activate
      ansible.builtin.include_tasks: request.yml
      vars:
        bandd_request:
          purpose: Activate {{ bandd_disk.id }}
          method: POST
          path: "{{ bandd_path }}/activate"
          body: "{{ bandd_disk.activate | default({}) | combine(bandd_consent) }}"
      when: not bandd_found.activated | default(false)

    - name: Lay out
      ansible.builtin.include_tasks: request.yml
      vars:
        bandd_request:
          purpose: Lay out {{ bandd_disk.id }}
          method: PUT
          path: "{{ bandd_path }}/layout"
          body: "{{ {'bands': bandd_disk.bands} | combine(bandd_consent) }}"
      when: bandd_found.activated | default(false) or not ansible_check_mode
