# Uses Ansible's S3 modules with their default options. check.sh runs this.
- name: Manage buckets and objects
  hosts: localhost
  connection: local
  gather_facts: false
  vars:
    ansible_python_interpreter: "{{ ansible_playbook_python }}"
    folder: "{{ lookup('env', 'PWD') }}"
  module_defaults:
    group/amazon.aws.aws:
      endpoint_url: "{{ lookup('env', 'AWS_ENDPOINT_URL') }}"
  tasks:
    - name: Write a file
      ansible.builtin.copy: { content: today's notes, dest: "{{ folder }}/sent.txt" }

    - name: Create a plain bucket
      amazon.aws.s3_bucket: { name: plain }
      register: result
      failed_when: result is failed or result is not changed

    - name: Create a bucket with versioning and tags
      amazon.aws.s3_bucket: &archive { name: archive, versioning: true, tags: { stage: first, team: storage } }
      register: result
      failed_when: result is failed or result is not changed

    - name: Create it again, which changes nothing
      amazon.aws.s3_bucket: *archive
      register: result
      failed_when: result is failed or result is changed

    - name: Replace its tags
      amazon.aws.s3_bucket: { name: archive, tags: { stage: second } }
      register: result
      failed_when: result is failed or result is not changed or result.tags != dict(stage='second')

    - name: Use an object in each bucket
      ansible.builtin.include_tasks: object.yaml
      loop: [plain, archive]

    - name: Delete the plain bucket
      amazon.aws.s3_bucket: { name: plain, state: absent }
