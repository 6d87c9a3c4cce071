#!/bin/bash
# Installs Debian's RabbitMQ without starting it: the tests start one of their own, on loopback. Run it as root.
set -euo pipefail

[[ -x /usr/lib/rabbitmq/bin/rabbitmq-server ]] && exit
POLICY=/usr/sbin/policy-rc.d
if [[ ! -e $POLICY ]]; then
    trap 'rm "$POLICY"' EXIT
    printf '#!/bin/sh\nexit 101\n' >"$POLICY"
    chmod +x "$POLICY"
fi
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends rabbitmq-server >/dev/null
if [[ -d /run/systemd/system ]]; then systemctl disable --quiet rabbitmq-server; fi
