# Clients reach the gateway over Istio's mutual TLS. Drivers and executors stay outside the mesh: they, and the
# operator, call each other at pod addresses that no Service lists.
# Needs the ClusterRole system:auth-delegator bound to the ServiceAccount meshed-gateway; see docs/gateway-auth.md.
apiVersion: sparkconnect.dev/v1alpha1
kind: SparkConnectServer
metadata:
  name: meshed
spec:
  sparkVersion: 4.1.4
  server:
    template:
      metadata:
        labels: {sidecar.istio.io/inject: "false"}
  executor:
    template:
      metadata:
        labels: {sidecar.istio.io/inject: "false"}
  networkPolicy:
    enabled: true
    from:
      - namespaceSelector:
          matchLabels: {kubernetes.io/metadata.name: pipelines}
  gateway:
    enabled: true
    template:
      metadata:
        labels: {sidecar.istio.io/inject: "true"}
        annotations:
          proxy.istio.io/config: '{"holdApplicationUntilProxyStarts": true}'
          # The operator reads the gateway's admin port, and the gateway calls the drivers.
          traffic.sidecar.istio.io/excludeInboundPorts: "8080"
          traffic.sidecar.istio.io/excludeOutboundPorts: "15002,4040"
    # With auth, a driver refuses callers that go around the gateway, and so around the mesh.
    auth:
      allowPlaintext: true
      serviceAccounts: {audiences: [spark]}
      allow: {groups: ["system:serviceaccounts:pipelines"]}
  restart:
    schedule: "0 3 * * *"
