# docker compose -f docker/compose.yaml up -d
services:
  dnssd-hub:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: dnssd-hub
    container_name: dnssd-hub
    restart: unless-stopped
    # mDNS does not cross Docker's bridges.
    network_mode: host
    read_only: true
    cap_drop: [ALL]
    cap_add: [NET_BIND_SERVICE]
    volumes:
      - state:/var/lib/dnssd-hub
      # - /etc/dnssd-hub:/etc/dnssd-hub:ro
    # environment:
    #   DNSSD_HUB_INTERFACES: eth0,wlan0

volumes:
  state:
    name: dnssd-hub
