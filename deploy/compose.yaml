# Start `serve` on the trusted machine, and `worker` on each device: see docs/joining.md.
name: sc3

x-service: &service
  image: localhost/sc3:0.1.0
  build: { context: .., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp] # for private sockets
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  serve:
    <<: *service
    profiles: [serve]
    command: [serve, --data-dir=/var/lib/sc3]
    environment:
      # The host's name or address, and port 7703. The container's own is of no use to a device.
      SC3_JOIN_ADDRESS: ${SC3_JOIN_ADDRESS:-set SC3_JOIN_ADDRESS}
    ports: ["7700:7700", "7703:7703"]
    volumes: ["master:/var/lib/sc3"]
    stop_grace_period: 60s

  worker:
    <<: *service
    profiles: [worker]
    command: [worker, --credentials=/var/lib/sc3/worker]
    environment:
      SC3_JOIN: ${SC3_JOIN:-set SC3_JOIN}
    volumes: ["worker:/var/lib/sc3"]
    stop_grace_period: 30s

volumes:
  master:
  worker:
