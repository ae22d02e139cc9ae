apiVersion: v1
kind: Service
metadata:
  name: sketchd
  labels:
    app.kubernetes.io/name: sketchd
spec:
  selector:
    app.kubernetes.io/name: sketchd
  ports:
    - {name: http, port: 9753, targetPort: http}
