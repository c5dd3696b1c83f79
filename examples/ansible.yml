# Shuts a link and waits until it is safe to unplug, or with `-e goal=restore` brings it back. It
# needs the collection ansible.netcommon, and ncclient. The tests run this file.
#
#   ansible-playbook examples/ansible.yml -i router1, -u admin -k -e interface=eth2
- name: Maintain a link
  hosts: all
  connection: ansible.netcommon.netconf
  gather_facts: false
  vars:
    wanted: "{{ goal | default('shutdown') }}"
  tasks:
    - name: Check the goal
      ansible.builtin.assert:
        that: wanted in ['shutdown', 'restore']
        fail_msg: goal must be shutdown or restore

    - name: Write or remove the request
      ansible.netcommon.netconf_config:
        content: |
          <config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"
                  xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0">
            <graceful-shutdown xmlns="urn:ebb:yang:ebb-graceful-shutdown">
              <request nc:operation="{{ 'remove' if wanted == 'restore' else 'merge' }}">
                <name>{{ interface | e }}</name>
                <interface>{{ interface | e }}</interface>
                <mode>shutdown</mode>
              </request>
            </graceful-shutdown>
          </config>

    - name: Wait for it
      ansible.netcommon.netconf_get:
        filter: |
          <graceful-shutdown xmlns="urn:ebb:yang:ebb-graceful-shutdown">
            <request><name>{{ interface | e }}</name><state><phase/></state></request>
          </graceful-shutdown>
      register: reply
      until: >-
        (wanted == 'restore' and '<phase>' not in reply.stdout)
        or (wanted != 'restore' and '>shut-down<' in reply.stdout)
      retries: 120
      delay: 1

    - name: Check that no other request keeps the port shut
      when: wanted == 'restore'
      ansible.netcommon.netconf_get:
        filter: |
          <interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">
            <interface><name>{{ interface | e }}</name><admin-status/></interface>
          </interfaces>
      register: port
      failed_when: "'>up<' not in port.stdout"
