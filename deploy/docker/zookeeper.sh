#!/bin/bash
# Runs Debian's ZooKeeper with the official image's variables and folders: the
# client when called as zkCli.sh, and otherwise the server.
set -eu

java=(/usr/lib/jvm/*/bin/java)
jars=$(printf '/usr/share/java/%s.jar:' zookeeper slf4j-simple netty-codec netty-resolver)
read -ra flags <<<"${JVMFLAGS:-}"
run() { exec "${java[0]}" "${flags[@]}" -Dorg.slf4j.simpleLogger.defaultLogLevel=warn -cp "${jars%:}" "$@"; }

[ "${0##*/}" != zkCli.sh ] || run org.apache.zookeeper.ZooKeeperMain "$@"

read -ra further <<<"${ZOO_SERVERS:-clientPort=2181} ${ZOO_CFG_EXTRA:-}"
printf '%s\n' dataDir=/data dataLogDir=/datalog admin.enableServer=false \
  "tickTime=${ZOO_TICK_TIME:-2000}" "initLimit=${ZOO_INIT_LIMIT:-5}" "syncLimit=${ZOO_SYNC_LIMIT:-2}" \
  "autopurge.purgeInterval=${ZOO_AUTOPURGE_PURGEINTERVAL:-0}" "${further[@]}" >/conf/zoo.cfg
echo "${ZOO_MY_ID:-1}" >/data/myid
run org.apache.zookeeper.server.quorum.QuorumPeerMain /conf/zoo.cfg
