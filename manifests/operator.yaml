# Generated from charts/spark-connect-operator by `npm run generate`. Seal: ea4cadba1228a346
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: spark-connect-operator
  namespace: spark-connect-operator
  labels:
    app.kubernetes.io/name: spark-connect-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: spark-connect-operator
    app.kubernetes.io/version: 0.1.0
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/component: operator
      app.kubernetes.io/name: spark-connect-operator
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: spark-connect-operator
  namespace: spark-connect-operator
  labels:
    app.kubernetes.io/name: spark-connect-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: spark-connect-operator
    app.kubernetes.io/version: 0.1.0
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: spark-connect-operator:controller
  labels:
    app.kubernetes.io/name: spark-connect-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: spark-connect-operator
    app.kubernetes.io/version: 0.1.0
rules:
  - apiGroups:
      - sparkconnect.dev
    resources:
      - sparkconnectservers
    verbs:
      - get
      - list
      - watch
  - apiGroups:
      - sparkconnect.dev
    resources:
      - sparkconnectservers/status
    verbs:
      - update
  - apiGroups:
      - sparkconnect.dev
    resources:
      - sparkconnectsessions
    verbs:
      - get
      - list
      - watch
      - create
      - patch
      - delete
  - apiGroups:
      - ""
    resources:
      - configmaps
      - secrets
      - serviceaccounts
      - services
    verbs:
      - get
      - list
      - watch
      - create
      - patch
      - delete
  - apiGroups:
      - apps
    resources:
      - deployments
    verbs:
      - get
      - list
      - watch
      - create
      - patch
      - delete
  - apiGroups:
      - rbac.authorization.k8s.io
    resources:
      - roles
      - rolebindings
    verbs:
      - get
      - list
      - watch
      - create
      - patch
      - delete
  - apiGroups:
      - policy
    resources:
      - poddisruptionbudgets
    verbs:
      - get
      - list
      - watch
      - create
      - patch
      - delete
  - apiGroups:
      - networking.k8s.io
    resources:
      - networkpolicies
    verbs:
      - get
      - list
      - watch
      - create
      - patch
      - delete
  - apiGroups:
      - ""
    resources:
      - pods
    verbs:
      - get
      - list
      - watch
      - create
      - patch
      - delete
      - deletecollection
  - apiGroups:
      - ""
    resources:
      - persistentvolumeclaims
    verbs:
      - list
      - create
      - patch
      - delete
      - deletecollection
  - apiGroups:
      - ""
    resources:
      - pods/log
    verbs:
      - get
  - apiGroups:
      - events.k8s.io
    resources:
      - events
    verbs:
      - create
  - apiGroups:
      - ""
    resources:
      - nodes
    verbs:
      - get
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: spark-connect-operator:view
  labels:
    app.kubernetes.io/name: spark-connect-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: spark-connect-operator
    app.kubernetes.io/version: 0.1.0
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups:
      - sparkconnect.dev
    resources:
      - sparkconnectservers
      - sparkconnectservers/status
      - sparkconnectsessions
    verbs:
      - get
      - list
      - watch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: spark-connect-operator:edit
  labels:
    app.kubernetes.io/name: spark-connect-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: spark-connect-operator
    app.kubernetes.io/version: 0.1.0
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups:
      - sparkconnect.dev
    resources:
      - sparkconnectservers
    verbs:
      - get
      - list
      - watch
      - create
      - update
      - patch
      - delete
      - deletecollection
  - apiGroups:
      - sparkconnect.dev
    resources:
      - sparkconnectsessions
    verbs:
      - get
      - list
      - watch
      - delete
      - deletecollection
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: spark-connect-operator:controller
  labels:
    app.kubernetes.io/name: spark-connect-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: spark-connect-operator
    app.kubernetes.io/version: 0.1.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: spark-connect-operator:controller
subjects:
  - kind: ServiceAccount
    name: spark-connect-operator
    namespace: spark-connect-operator
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: spark-connect-operator:leader-election
  namespace: spark-connect-operator
  labels:
    app.kubernetes.io/name: spark-connect-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: spark-connect-operator
    app.kubernetes.io/version: 0.1.0
rules:
  - apiGroups:
      - coordination.k8s.io
    resources:
      - leases
    verbs:
      - create
  - apiGroups:
      - coordination.k8s.io
    resources:
      - leases
    resourceNames:
      - spark-connect-operator
    verbs:
      - get
      - update
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: spark-connect-operator:leader-election
  namespace: spark-connect-operator
  labels:
    app.kubernetes.io/name: spark-connect-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: spark-connect-operator
    app.kubernetes.io/version: 0.1.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: spark-connect-operator:leader-election
subjects:
  - kind: ServiceAccount
    name: spark-connect-operator
    namespace: spark-connect-operator
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: spark-connect-operator
  namespace: spark-connect-operator
  labels:
    app.kubernetes.io/name: spark-connect-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: spark-connect-operator
    app.kubernetes.io/version: 0.1.0
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/component: operator
      app.kubernetes.io/name: spark-connect-operator
  template:
    metadata:
      labels:
        app.kubernetes.io/component: operator
        app.kubernetes.io/name: spark-connect-operator
    spec:
      serviceAccountName: spark-connect-operator
      enableServiceLinks: false
      containers:
        - name: operator
          image: spark-connect-operator:0.1.0
          imagePullPolicy: IfNotPresent
          args:
            - run
            - --port=8080
            - --max-concurrent-replacements=5
            - --gateway-image=$(GATEWAY_IMAGE)
            - --log-level=info
          env:
            - name: GATEWAY_IMAGE
              value: spark-connect-operator:0.1.0
          ports:
            - name: metrics
              containerPort: 8080
          readinessProbe:
            httpGet:
              path: /readyz
              port: metrics
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 200m
              memory: 128Mi
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/component: operator
              app.kubernetes.io/name: spark-connect-operator
