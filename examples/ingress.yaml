# Traefik ends TLS, and the operator's gateway checks tokens: an open Spark Connect port lets anyone run code.
# Set the entry point's readTimeout to 0, or Traefik cuts long uploads. Needs the TLS Secret spark-example-com.
# Clients connect to sc://spark.example.com:443/;token=<JWT>
apiVersion: sparkconnect.dev/v1alpha1
kind: SparkConnectServer
metadata:
  name: public
spec:
  sparkVersion: 4.1.4
  service:
    annotations:
      traefik.ingress.kubernetes.io/service.serversscheme: h2c
  gateway:
    enabled: true
    auth:
      allowPlaintext: true
      oidc: {issuer: "https://login.example.com", audiences: [spark]}
      allow: {groups: [data-engineers]}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: public
spec:
  ingressClassName: traefik
  tls:
    - {hosts: [spark.example.com], secretName: spark-example-com}
  rules:
    - host: spark.example.com
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: public, port: {number: 15002}}
