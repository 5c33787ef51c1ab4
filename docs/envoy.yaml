# Envoy 1.40 before three tombolas. scaling.md says how to start them, and what clients must know.

static_resources:
  listeners:
    - name: clients
      address:
        socket_address: { address: 127.0.0.1, port_value: 7003 }
      # Otherwise a second Envoy could take the same port, and half of the clients.
      enable_reuse_port: false
      filter_chains:
        - filters:
            - name: envoy.filters.network.redis_proxy
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.redis_proxy.v3.RedisProxy
                stat_prefix: tombola
                protocol_version: RESP2
                prefix_routes:
                  catch_all_route: { cluster: tombola }
                settings:
                  op_timeout: 5s
                  enable_hashtagging: true
                # Envoy takes the first argument of each for its key. DRAWKEYS has a count there,
                # and would always draw from the same server, so it is left out.
                custom_commands: [
                  draw, drawpop,
                  delex, delifeq, digest, expiretime, increx, lcs, lmovem, pexpiretime,
                  georadius, georadius_ro, georadiusbymember, georadiusbymember_ro,
                  hgetdel, hgetex, hsetex,
                  xackdel, xcfgset, xdelex, xidmprecord, xnack, xsetid,
                ]

  clusters:
    # Add no health_checks or outlier_detection. They would send the keys of a server that is down
    # to the others, and its old values would be back once it returned.
    - name: tombola
      type: STATIC
      connect_timeout: 1s
      lb_policy: MAGLEV
      load_assignment:
        cluster_name: tombola
        endpoints:
          # The hash_key decides which keys a server has, so its address may change.
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 7000 } } }
                metadata: { filter_metadata: { envoy.lb: { hash_key: first } } }
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 7001 } } }
                metadata: { filter_metadata: { envoy.lb: { hash_key: second } } }
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 7002 } } }
                metadata: { filter_metadata: { envoy.lb: { hash_key: third } } }
