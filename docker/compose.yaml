# docker compose -f docker/compose.yaml up -d
services:
  dnssd-hub:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    # The image of that name on this machine, such as a release's. Without one it is built, and never pulled.
    image: dnssd-hub
    pull_policy: never
    container_name: dnssd-hub
    restart: unless-stopped
    # mDNS does not cross Docker's bridges.
    network_mode: host
    read_only: true
    cap_drop: [ALL]
    cap_add: [NET_BIND_SERVICE]
    volumes:
      - state:/var/lib/dnssd-hub
      # Docker's copy of resolv.conf is made once, perhaps before DHCP has filled it in. So the hub follows the
      # host's own, which may be a link into one of these folders. With upstreams of your own, remove all four.
      - /etc:/host:ro
      - /run/systemd/resolve:/run/systemd/resolve:ro
      - /run/NetworkManager:/run/NetworkManager:ro
      - /run/resolvconf:/run/resolvconf:ro
      # - /etc/dnssd-hub:/etc/dnssd-hub:ro
    environment:
      DNSSD_HUB_RESOLVER_RESOLV_CONF: /host/resolv.conf
      # DNSSD_HUB_RESOLVER_UPSTREAMS: 192.168.1.1
      # DNSSD_HUB_INTERFACES: eth0,wlan0
      # DNSSD_HUB_SHARE: '[{ from = "eth0.20", to = "eth0", services = ["print", "cast"] }]'

volumes:
  state:
    name: dnssd-hub
