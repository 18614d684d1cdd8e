image:
  repository: aerocell   # build deploy/Dockerfile and push it where the cluster can pull it
  tag: ""                # default: the chart's appVersion
  pullSecrets: []        # names of Secrets

# Either name a Secret that has the keys `token`, `redis-url` and optionally `read-token`, or give
# the values here and the chart makes one. All replicas must share one Redis.
secret:
  existing: ""
  token: ""
  readToken: ""
  redisUrl: ""

# A kubernetes.io/tls Secret. With `mutual`, its ca.crt must have signed each E2 node.
tls:
  secret: ""
  mutual: false

callbackHosts: []        # where A1 status notifications and ICS deliveries may go

xapp:
  enabled: true
  replicas: 2
  env: {}                # any AEROCELL_* variable
  resources:
    requests: {cpu: "1", memory: 512Mi}
    limits: {cpu: "2", memory: 2Gi}

rapp:
  enabled: true
  env: {}
  storage: 1Gi           # for its maps
  resources:
    requests: {cpu: 500m, memory: 512Mi}
    limits: {cpu: "2", memory: 2Gi}
