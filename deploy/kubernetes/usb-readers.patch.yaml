# Lets the agent open the node's USB readers, also after they are replugged:
#   kubectl patch deployment rfid-agent --patch-file usb-readers.patch.yaml
# Their addresses are then /host/dev/serial/by-id/... and input:///host/dev/input/by-id/...
# Without a device plugin, Kubernetes lets only a privileged container open a device. The agent
# still runs as user 65532, so it can open only what the groups below may.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rfid-agent
spec:
  template:
    spec:
      securityContext:
        supplementalGroups: [20] # yours: the node's dialout group and, for readers that type, its input group
      containers:
        - name: agent
          securityContext:
            privileged: true
            allowPrivilegeEscalation: true # Kubernetes refuses false beside privileged
          volumeMounts:
            - { name: devices, mountPath: /host/dev, readOnly: true }
      volumes:
        - name: devices
          hostPath: { path: /dev, type: Directory }
