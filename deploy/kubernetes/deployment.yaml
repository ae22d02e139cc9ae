apiVersion: apps/v1
kind: Deployment
metadata:
  name: sketchd
  labels:
    app.kubernetes.io/name: sketchd
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: sketchd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: sketchd
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60  # for the last checkpoint
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: sketchd
          image: sketchd
          args: [run, /etc/sketchd/sketchd.yaml]
          envFrom:
            - secretRef: {name: sketchd, optional: true}  # for ${NAME} in the configuration
          ports:
            - {name: http, containerPort: 9753}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:  # `sketchd check` prints the most that the monitors add
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            # With a subPath, edits would never arrive.
            - {name: config, mountPath: /etc/sketchd, readOnly: true}
      volumes:
        - name: config
          configMap: {name: sketchd}
