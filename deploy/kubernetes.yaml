# For the Dask operator. Replace the image with your own build of deploy/Dockerfile,
# made with the submitter's version of Python: --build-arg PYTHON=3.11, say.
#   kubectl apply -f deploy/kubernetes.yaml
#   kubectl port-forward service/distoi-scheduler 8786
#   distoi submit sweep.toml --scheduler tcp://127.0.0.1:8786
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: distoi
spec:
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: distoi:1.2.0
          args: [dask, scheduler]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {path: /health, port: http-dashboard}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: distoi
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 4
    spec:
      containers:
        - name: worker
          image: distoi:1.2.0
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 4GB]
          resources:
            requests: {cpu: "1", memory: 4G}
            limits: {memory: 4G}
