# Three servers and two gateways, for any namespace. docs/containers.md has the steps.
# The image logcabin-ts:local stands for the one that you build from the Dockerfile.
apiVersion: v1
kind: Service
metadata:
  name: logcabin
spec:
  clusterIP: None
  # A server is not ready until it has a leader, and cannot get one until the others can look it up.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: logcabin, app.kubernetes.io/component: server }
  ports:
    - { name: rpc, port: 5254 }
    - { name: monitoring, port: 9254 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: logcabin
spec:
  serviceName: logcabin
  # As many as LOGCABIN_INITIAL_MEMBERS lists. Scaling does not change the membership.
  replicas: 3
  # The first server cannot become ready alone, so the others must not wait for it.
  podManagementPolicy: Parallel
  # One server at a time, each after the last has rejoined and caught up.
  updateStrategy: { type: RollingUpdate }
  selector:
    matchLabels: { app.kubernetes.io/name: logcabin, app.kubernetes.io/component: server }
  template:
    metadata:
      labels: { app.kubernetes.io/name: logcabin, app.kubernetes.io/component: server }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # A server ends within ten seconds of SIGTERM. A leader hands over first.
      terminationGracePeriodSeconds: 15
      # No two servers share a node, unless there are fewer than three nodes.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          labelSelector:
            matchLabels: { app.kubernetes.io/name: logcabin, app.kubernetes.io/component: server }
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: server
          image: logcabin-ts:local
          command: [logcabind]
          env:
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            # Each server finds its own entry, and so its id, by its pod's name.
            - name: LOGCABIN_INITIAL_MEMBERS
              value: >-
                logcabin-0.logcabin.$(NAMESPACE).svc,
                logcabin-1.logcabin.$(NAMESPACE).svc,
                logcabin-2.logcabin.$(NAMESPACE).svc
            - { name: LOGCABIN_LISTEN_ADDRESSES, value: "0.0.0.0:5254" }
            - { name: LOGCABIN_HTTP_ADDRESS, value: "0.0.0.0:9254" }
            - { name: LOGCABIN_STORAGE_PATH, value: /var/lib/logcabin }
            # The heap, the memory and the volume are sized for this tree of 256 MiB, as docs/limits.md says.
            - { name: LOGCABIN_MAX_TREE_BYTES, value: "268435456" }
            - { name: NODE_OPTIONS, value: --max-old-space-size=640 }
          ports:
            - { name: rpc, containerPort: 5254 }
            - { name: monitoring, containerPort: 9254 }
          # No limit on the processor: a throttled leader misses its heartbeats.
          resources:
            requests: { cpu: 250m, memory: 1Gi }
            limits: { memory: 1Gi }
          # Restarts depend on the process alone, never on a leader or on the other servers. Otherwise the loss of a
          # majority would kill the survivors too.
          startupProbe:
            httpGet: { path: /healthz, port: monitoring }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /healthz, port: monitoring }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # This paces updates and evictions.
          readinessProbe:
            httpGet: { path: /readyz, port: monitoring }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/logcabin }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 5Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: logcabin
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: logcabin, app.kubernetes.io/component: server }
---
# Without TLS, whoever reaches port 5254 controls the cluster. So only the servers, the gateways and this namespace's pods
# with the label logcabin-client=true may. The other port has only metrics and probes.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: logcabin
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: logcabin, app.kubernetes.io/component: server }
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 5254 }]
      from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: logcabin }
        - podSelector:
            matchLabels: { logcabin-client: "true" }
    - ports: [{ port: 9254 }]
---
apiVersion: v1
kind: Service
metadata:
  name: logcabin-gateway
spec:
  selector: { app.kubernetes.io/name: logcabin, app.kubernetes.io/component: gateway }
  ports:
    - { name: http, port: 8254 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: logcabin-gateway
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: logcabin, app.kubernetes.io/component: gateway }
  template:
    metadata:
      labels: { app.kubernetes.io/name: logcabin, app.kubernetes.io/component: gateway }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # Five seconds for the service to stop sending requests, and ten for those under way.
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: gateway
          image: logcabin-ts:local
          command: [logcabin, gateway, --listen, "0.0.0.0:8254", --token-file, /etc/logcabin/token]
          env:
            - { name: LOGCABIN_CLUSTER, value: logcabin }
          ports:
            - { name: http, containerPort: 8254 }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { memory: 2Gi }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # Not /readyz: with no leader, that would take away the console and stale reads just when they are needed.
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            preStop:
              exec: { command: [sleep, "5"] }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: token, mountPath: /etc/logcabin, readOnly: true }
      volumes:
        # This file holds no token, since everyone would know it. The gateways do not start until you create the secret.
        - name: token
          secret: { secretName: logcabin-gateway, defaultMode: 288 } # 0440
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: logcabin-gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: logcabin, app.kubernetes.io/component: gateway }
