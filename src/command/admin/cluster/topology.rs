//! The one node, in each of the forms in which clients ask for a cluster's layout.

use std::net::SocketAddr;

use super::slots::SLOTS;
use crate::command::prelude::*;
use crate::config::EndpointType;

/// The server as one client is to reach it.
struct Node<'s> {
    id: &'s str,
    ip: String,
    hostname: Option<&'s str>,
    preferred: EndpointType,
    port: u16,
    is_tls: bool,
}

impl<'s> Node<'s> {
    /// Unless the settings say otherwise, that is the way by which it has come.
    fn for_client(session: &'s Session, cx: &Context) -> Result<Self, Error> {
        cx.check_cluster()?;
        let Session { config, instance, client, .. } = session;
        // A client on the Unix socket is told a TCP address.
        let local = client.endpoints.local.parse::<SocketAddr>().ok();
        let is_tls = local.map_or(config.port == 0, |local| local.port() == config.tls_port);
        let ip = local.or(instance.addresses.first().copied()).map(|local| local.ip());
        let ip = ip.filter(|ip| !ip.is_unspecified());
        let of_family = match ip {
            Some(ip) if ip.is_ipv6() => &config.cluster_announce_client_ipv6,
            _ => &config.cluster_announce_client_ipv4,
        };
        let announced = of_family.clone().or_else(|| config.cluster_announce_ip.clone());
        let ports = if is_tls {
            [
                config.cluster_announce_client_tls_port,
                config.cluster_announce_tls_port,
                config.tls_port,
            ]
        } else {
            [config.cluster_announce_client_port, config.cluster_announce_port, config.port]
        };
        Ok(Self {
            id: &instance.run_id,
            ip: announced.or(ip.map(|ip| ip.to_string())).unwrap_or_default(),
            hostname: config.cluster_announce_hostname.as_deref(),
            preferred: config.cluster_preferred_endpoint_type,
            port: ports.into_iter().find(|&port| port != 0).unwrap_or(0),
            is_tls,
        })
    }

    fn endpoint(&self) -> Option<&str> {
        match self.preferred {
            EndpointType::Ip => Some(&self.ip),
            EndpointType::Hostname => Some(self.hostname.unwrap_or("?")),
            EndpointType::Unknown => None,
        }
    }
}

/// `CLUSTER INFO`.
pub fn info(_: &mut Session, cx: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    cx.check_cluster()?;
    reply.verbatim(&format!(
        "cluster_state:ok\r\ncluster_slots_assigned:{SLOTS}\r\ncluster_slots_ok:{SLOTS}\r\n\
         cluster_slots_pfail:0\r\ncluster_slots_fail:0\r\ncluster_known_nodes:1\r\ncluster_size:1\r\n\
         cluster_current_epoch:0\r\ncluster_my_epoch:0\r\ncluster_stats_messages_sent:0\r\n\
         cluster_stats_messages_received:0\r\ntotal_cluster_links_buffer_limit_exceeded:0\r\n"
    ));
    Ok(())
}

/// `CLUSTER MYID` and `CLUSTER MYSHARDID`.
pub fn id(
    session: &mut Session,
    cx: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    reply.bulk(Node::for_client(session, cx)?.id);
    Ok(())
}

/// `CLUSTER NODES`. There is no port for other nodes, so it gives 0.
pub fn nodes(
    session: &mut Session,
    cx: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let Node { id, ip, hostname, port, .. } = Node::for_client(session, cx)?;
    let (hostname, last) = (hostname.map(|name| format!(",{name}")).unwrap_or_default(), SLOTS - 1);
    reply.verbatim(&format!(
        "{id} {ip}:{port}@0{hostname} myself,master - 0 0 0 connected 0-{last}\n"
    ));
    Ok(())
}

/// `CLUSTER SLOTS`.
pub fn slots(
    session: &mut Session,
    cx: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let node = Node::for_client(session, cx)?;
    reply.array(1);
    reply.array(3);
    reply.integer(0);
    reply.integer(SLOTS - 1);
    reply.array(4);
    reply.optional_bulk(node.endpoint().map(str::as_bytes));
    reply.integer(node.port.into());
    reply.bulk(node.id);
    let ip = (node.preferred != EndpointType::Ip).then_some(["ip", &node.ip]);
    let hostname = node.hostname.filter(|_| node.preferred != EndpointType::Hostname);
    let others = Vec::from_iter(ip.into_iter().chain(hostname.map(|name| ["hostname", name])));
    reply.map(others.len());
    others.as_flattened().iter().for_each(|word| reply.bulk(word));
    Ok(())
}

/// `CLUSTER SHARDS`.
pub fn shards(
    session: &mut Session,
    cx: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let node = Node::for_client(session, cx)?;
    let texts = |reply: &mut Reply, words: &[&str]| words.iter().for_each(|word| reply.bulk(word));
    reply.array(1);
    reply.map(2);
    reply.bulk("slots");
    reply.array(2);
    reply.integer(0);
    reply.integer(SLOTS - 1);
    reply.bulk("nodes");
    reply.array(1);
    reply.map(7 + usize::from(node.hostname.is_some()));
    texts(reply, &["id", node.id, if node.is_tls { "tls-port" } else { "port" }]);
    reply.integer(node.port.into());
    texts(reply, &["ip", &node.ip, "endpoint", node.endpoint().unwrap_or_default()]);
    if let Some(hostname) = node.hostname {
        texts(reply, &["hostname", hostname]);
    }
    texts(reply, &["role", "master", "replication-offset"]);
    reply.integer(session.instance.journal.offset().cast_signed());
    texts(reply, &["health", "online"]);
    Ok(())
}

/// `CLUSTER LINKS`.
pub fn links(_: &mut Session, cx: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    cx.check_cluster()?;
    reply.array(0);
    Ok(())
}

fn check_node(session: &Session, cx: &Context, id: &[u8]) -> Result<(), Error> {
    let is_known = Node::for_client(session, cx)?.id.as_bytes() == id;
    if is_known { Ok(()) } else { Err(Error::quoting("ERR Unknown node ", id, "")) }
}

/// `CLUSTER REPLICAS node-id`. Replicas are no nodes of the cluster.
pub fn replicas(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    check_node(session, cx, args.bytes()?)?;
    reply.array(0);
    Ok(())
}

/// `CLUSTER COUNT-FAILURE-REPORTS node-id`.
pub fn count_failure_reports(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    check_node(session, cx, args.bytes()?)?;
    reply.integer(0);
    Ok(())
}
