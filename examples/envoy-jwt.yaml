# Envoy ends TLS and checks a JWT on port 15003. Spark listens on loopback, so Envoy is the only way to it.
# Needs the TLS Secret guarded-tls. Clients connect to sc://guarded.<namespace>.svc:15003/;token=<JWT>
# It needs Spark 4, since 3.5 cannot bind to loopback. It does less than the operator's own gateway:
# - Any valid token gets in, and its holder can claim any user id.
# - Restarts wait until the server is idle, and status.url names the closed port 15002.
# - The operator cannot call Spark's gRPC port, so it judges health and activity by the Spark UI alone. It sends no
#   warm-up query, clears no cache, and does not warn of data on the driver. Nor does it renew sessions, so one that
#   only runs a stream ends after sessions.idleTimeout.
# - A change to the TLS Secret makes a restart due. After a change to the ConfigMap, run kubectl scs restart.
apiVersion: sparkconnect.dev/v1alpha1
kind: SparkConnectServer
metadata:
  name: guarded
spec:
  sparkVersion: 4.1.4
  sparkConf:
    spark.connect.grpc.binding.address: 127.0.0.1
  service:
    extraPorts:
      - {name: grpc-tls, port: 15003}
  # Envoy does not guard the Spark UI, which shows every user's queries.
  networkPolicy:
    enabled: true
    from:
      - namespaceSelector:
          matchLabels: {kubernetes.io/metadata.name: notebooks}
        podSelector:
          matchLabels: {app.kubernetes.io/name: jupyterhub}
  server:
    template:
      spec:
        containers:
          - name: envoy
            image: docker.io/envoyproxy/envoy:distroless-v1.40.2
            args: [--config-path, /etc/envoy/envoy.yaml, --concurrency, "2", --disable-hot-restart]
            readinessProbe: {tcpSocket: {port: 15003}, periodSeconds: 2}
            resources:
              requests: {cpu: 50m, memory: 128Mi}
              limits: {memory: 256Mi}
            securityContext:
              allowPrivilegeEscalation: false
              readOnlyRootFilesystem: true
              capabilities: {drop: [ALL]}
            volumeMounts:
              - {name: envoy-config, mountPath: /etc/envoy, readOnly: true}
              - {name: envoy-tls, mountPath: /etc/tls, readOnly: true}
        volumes:
          - {name: envoy-config, configMap: {name: guarded-envoy}}
          - {name: envoy-tls, secret: {secretName: guarded-tls}}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: guarded-envoy
data:
  envoy.yaml: |
    static_resources:
      listeners:
        - address: {socket_address: {address: 0.0.0.0, port_value: 15003}}
          filter_chains:
            - transport_socket:
                name: envoy.transport_sockets.tls
                typed_config:
                  "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
                  common_tls_context:
                    alpn_protocols: [h2]
                    tls_certificates:
                      - certificate_chain: {filename: /etc/tls/tls.crt}
                        private_key: {filename: /etc/tls/tls.key}
              filters:
                - name: envoy.filters.network.http_connection_manager
                  typed_config:
                    "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                    stat_prefix: spark
                    # A query may run, and be silent, for hours: both this and the route's timeout are off.
                    stream_idle_timeout: 0s
                    route_config:
                      virtual_hosts:
                        - name: spark
                          domains: ["*"]
                          routes:
                            - match: {prefix: /}
                              route: {cluster: spark, timeout: 0s}
                    http_filters:
                      - name: envoy.filters.http.jwt_authn
                        typed_config:
                          "@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication
                          providers:
                            issuer:
                              issuer: https://login.example.com
                              audiences: [spark]
                              remote_jwks:
                                http_uri: {uri: "https://login.example.com/keys", cluster: issuer, timeout: 10s}
                          rules:
                            - match: {prefix: /}
                              requires: {provider_name: issuer}
                      - name: envoy.filters.http.router
                        typed_config:
                          "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
      clusters:
        - name: spark
          typed_extension_protocol_options:
            envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
              "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
              explicit_http_config: {http2_protocol_options: {}}
          load_assignment:
            cluster_name: spark
            endpoints:
              - lb_endpoints:
                  - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 15002}}}
        - name: issuer
          type: LOGICAL_DNS
          dns_lookup_family: V4_PREFERRED
          load_assignment:
            cluster_name: issuer
            endpoints:
              - lb_endpoints:
                  - endpoint: {address: {socket_address: {address: login.example.com, port_value: 443}}}
          transport_socket:
            name: envoy.transport_sockets.tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext
              sni: login.example.com
              common_tls_context:
                validation_context:
                  trusted_ca: {filename: /etc/ssl/certs/ca-certificates.crt}
                  match_typed_subject_alt_names:
                    - {san_type: DNS, matcher: {exact: login.example.com}}
