# An unmodified DDS application with its agent as a sidecar. UNTRIED on a real cluster.
#
# It needs Kubernetes 1.29 or later, the images of scripts/images.sh --demo where the
# cluster can pull them, nodes that the pods can reach, and the agent's credentials:
#   kubectl create secret generic ttir-agent --from-file=ca.pem --from-file=agent.token
apiVersion: apps/v1
kind: Deployment
metadata:
  name: publisher
spec:
  replicas: 2
  selector:
    matchLabels: {app: publisher}
  template:
    metadata:
      labels: {app: publisher}
    spec:
      automountServiceAccountToken: false
      # A Service named ttir would otherwise set TTIR_PORT, which the agent reads as --port.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # restartPolicy makes it a sidecar, which stops after the application and so passes on its goodbye.
        # The agent's name is the pod's host name, which is unique.
        - name: ttir-agent
          image: ttir:local
          restartPolicy: Always
          command: [ttir-agent, run]
          env:
            - {name: TTIR_REPO, value: "node1:7370,node2:7370,node3:7370"}
            - {name: TTIR_TLS_CA, value: /credentials/ca.pem}
            - {name: TTIR_TOKEN_FILE, value: /credentials/agent.token}
            - {name: TTIR_STATE_DIR, value: /var/lib/ttir}
            # Most pod networks carry no multicast.
            - {name: TTIR_BRIDGE, value: "false"}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
          volumeMounts:
            - {name: credentials, mountPath: /credentials, readOnly: true}
            - {name: state, mountPath: /var/lib/ttir}
      containers:
        # Your own image needs the static binary: COPY --from=ttir:local /usr/bin/ttir-agent /usr/bin/
        - name: application
          image: ttir-demo:local
          command: [ttir-agent, exec, --, ddsperf, pub, 10Hz]
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
      volumes:
        - name: credentials
          secret: {secretName: ttir-agent, defaultMode: 0440}
        - name: state
          emptyDir: {}
