apiVersion: batch/v1
kind: CronJob
metadata:
  name: hybridcast-trainer
  labels: &trainer {app.kubernetes.io/name: hybridcast, app.kubernetes.io/component: trainer}
spec:
  schedule: "0 3 * * 3"  # Wednesday, when Monday's data is in.
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 86400
  jobTemplate:
    spec:
      backoffLimit: 1
      activeDeadlineSeconds: 21600  # Or a job that waits for a GPU would hold up all later ones.
      template:
        metadata:
          labels: *trainer
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          tolerations:
            - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
          containers:
            - name: trainer
              image: hybridcast-trainer:0.1.0
              # With the device named, a GPU that cannot be used fails the run instead of being paid for and left idle.
              args: [train, --publish, --refusal-ok, --device, cuda]
              envFrom:
                - configMapRef: {name: hybridcast}
                - secretRef: {name: hybridcast}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 8Gi, nvidia.com/gpu: "1"}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: tmp, mountPath: /tmp}
          volumes:
            - {name: tmp, emptyDir: {}}
