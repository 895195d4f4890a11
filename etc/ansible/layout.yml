# ansible-playbook -i INVENTORY layout.yml [--check]
- name: Provision the bands of each host
  hosts: all
  gather_facts: false
  roles:
    - bandd_layout
