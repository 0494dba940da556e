# Two replicas on PostgreSQL. Set `image` to your build, make the secret, and apply this:
#   kubectl create secret generic coinhook --from-env-file=coinhook.env
# That file has COINHOOK_DATABASE and the COINHOOK_ lines of .env.example. Point your ingress at the
# service's port `public`, and reach the console with: kubectl port-forward deploy/coinhook 8081

apiVersion: apps/v1
kind: Deployment
metadata:
  name: coinhook
spec:
  replicas: 2
  # A release that migrates the store does not start beside an earlier one.
  strategy:
    type: Recreate
  selector:
    matchLabels: {app: coinhook}
  template:
    metadata:
      labels: {app: coinhook}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would add COINHOOK_PORT and others
      terminationGracePeriodSeconds: 30 # above shutdown_grace
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001 # so that coinhook can write a volume, if you add one
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: coinhook
          image: registry.example.com/coinhook:0.5.0
          envFrom:
            - secretRef: {name: coinhook}
          env:
            # Naming the key stops a pod from starting on a SQLite file that it would lose.
            - name: COINHOOK_DATABASE
              valueFrom:
                secretKeyRef: {name: coinhook, key: COINHOOK_DATABASE}
          ports:
            - {name: public, containerPort: 8080}
            - {name: admin, containerPort: 8081}
          # A migration can take minutes, and nothing answers meanwhile.
          startupProbe:
            httpGet: {path: /healthz, port: public}
            periodSeconds: 5
            failureThreshold: 360
          # Not /readyz: a restart does not bring a database back.
          livenessProbe:
            httpGet: {path: /healthz, port: public}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: public}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
---
apiVersion: v1
kind: Service
metadata:
  name: coinhook
spec:
  selector: {app: coinhook}
  ports:
    - {name: public, port: 8080, targetPort: public}
    - {name: admin, port: 8081, targetPort: admin} # for your shop's calls; never for the ingress
