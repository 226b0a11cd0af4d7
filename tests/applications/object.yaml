# The tasks of playbook.yaml for one bucket, whose name is `item`.
- name: Put the file
  amazon.aws.s3_object: &put { mode: put, bucket: "{{ item }}", object: notes/today.txt, src: "{{ folder }}/sent.txt" }
  register: result
  failed_when: result is failed or result is not changed

- name: Put it again, which changes nothing
  amazon.aws.s3_object: *put
  register: result
  failed_when: result is failed or result is changed

- name: Get it
  amazon.aws.s3_object: { mode: get, bucket: "{{ item }}", object: notes/today.txt, dest: "{{ folder }}/{{ item }}.txt" }

- name: Compare the two files
  ansible.builtin.command: { argv: [cmp, "{{ folder }}/sent.txt", "{{ folder }}/{{ item }}.txt"] }

- name: List the bucket
  amazon.aws.s3_object: &list { mode: list, bucket: "{{ item }}" }
  register: result
  failed_when: result is failed or result.s3_keys != ['notes/today.txt']

- name: Delete the object
  amazon.aws.s3_object: { mode: delobj, bucket: "{{ item }}", object: notes/today.txt }

- name: List the bucket, which is now empty
  amazon.aws.s3_object: *list
  register: result
  failed_when: result is failed or result.s3_keys != []
