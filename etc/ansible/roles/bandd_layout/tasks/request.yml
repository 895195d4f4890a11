# Sends bandd_request, and leaves the answer in bandd_answer. In check mode a change is a dry run.
# no_log hides the token but also any error, so a second task reports the outcome.
- name: Ask bandd
  ansible.builtin.uri:
    url: "{{ bandd_url }}{{ bandd_request.path }}{{ '?dry_run=true' if bandd_is_dry else '' }}"
    method: "{{ bandd_request.method }}"
    headers:
      Authorization: "Bearer {{ bandd_token or bandd_token_read.content | b64decode | trim }}"
    body: "{{ bandd_request.body | default(omit) }}"
    body_format: "{{ 'json' if 'body' in bandd_request else 'raw' }}"
    ca_path: "{{ bandd_ca_file or omit }}"
    follow_redirects: none
    return_content: true
    timeout: "{{ bandd_timeout_s }}"
    use_proxy: false
  vars:
    bandd_is_dry: "{{ ansible_check_mode and bandd_request.method != 'GET' }}"
  register: bandd_response
  check_mode: false
  failed_when: false
  no_log: true

- name: "{{ bandd_request.purpose }}"
  ansible.builtin.set_fact:
    bandd_answer: "{{ bandd_document }}"
  vars:
    bandd_document: >-
      {{ bandd_response.content | from_json if 'json' in bandd_response.content_type | default('')
         else {'detail': bandd_response.msg} }}
  changed_when: >-
    bandd_request.method == 'POST' or bandd_document.steps | default([]) | length > 0
  failed_when: bandd_response.status | default(0) not in [200, 201]
