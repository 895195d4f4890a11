- name: Read the token
  ansible.builtin.slurp:
    src: "{{ bandd_token_file }}"
  register: bandd_token_read
  when: not bandd_token
  no_log: true

- name: Provision each disk
  ansible.builtin.include_tasks: disk.yml
  loop: "{{ bandd_disks }}"
  loop_control:
    loop_var: bandd_disk
    label: "{{ bandd_disk.id }}"
