# One agent, on the node that its readers are wired to. Set the lines marked "yours", and then:
#   kubectl apply -f rfid-agent.yaml
# For each further gateway, apply a copy in a namespace of its own.
apiVersion: v1
kind: ConfigMap
metadata:
  name: rfid-agent
data:
  config.toml: |
    [agent]
    id = "gw1" # yours; a pod's host name does not last

    [mqtt]
    url = "mqtt://broker.example.com" # yours
    username = "gw1"                  # yours
    password_file = "/run/secrets/rfid-agent/mqtt-password"

    [http]
    listen = ":9630" # the kubelet's probes come from outside the pod
    password_file = "/run/secrets/rfid-agent/http-password"

    # [readers.portal]
    # protocol = "llrp"
    # address = "tcp://192.0.2.7"
---
apiVersion: v1
kind: Secret
metadata:
  name: rfid-agent
stringData:
  mqtt-password: change-me # yours
  http-password: change-me-too # yours
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rfid-agent
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 1Gi } # spool.max_size is 256MiB for each output
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rfid-agent
spec:
  replicas: 1
  strategy:
    type: Recreate # the old agent ends before the new one starts, since they share the spool and the readers
  selector:
    matchLabels: { app.kubernetes.io/name: rfid-agent }
  template:
    metadata:
      labels: { app.kubernetes.io/name: rfid-agent }
    spec:
      nodeSelector:
        kubernetes.io/hostname: gateway-1 # yours
      tolerations: # a gateway that loses its uplink must go on reading
        - { key: node.kubernetes.io/unreachable, operator: Exists, effect: NoExecute }
        - { key: node.kubernetes.io/not-ready, operator: Exists, effect: NoExecute }
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: agent
          image: rfid-agent:1.0.0 # yours
          imagePullPolicy: IfNotPresent
          command: [rfid-agent, run, -c, /etc/rfid-agent/config.toml]
          ports:
            - { name: http, containerPort: 9630 }
          # None asks /readyz, which fails while a reader or the broker is away. That must neither
          # restart the agent nor hide its metrics.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 10
          resources:
            requests: { cpu: 50m, memory: 48Mi }
            limits: { memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/rfid-agent, readOnly: true } # the folder, so that a reload sees changes
            - { name: secrets, mountPath: /run/secrets/rfid-agent, readOnly: true }
            - { name: data, mountPath: /var/lib/rfid-agent }
      volumes:
        - name: config
          configMap: { name: rfid-agent }
        - name: secrets
          secret: { secretName: rfid-agent, defaultMode: 0440 }
        - name: data
          persistentVolumeClaim: { claimName: rfid-agent }
