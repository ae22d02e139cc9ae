# Name your image here and your brokers in config-map.yaml, then:  kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - config-map.yaml
  - deployment.yaml
  - service.yaml
  - service-monitor.yaml  # needs the Prometheus Operator
images:
  - name: sketchd
    newName: registry.example/sketchd
    newTag: 0.1.0
