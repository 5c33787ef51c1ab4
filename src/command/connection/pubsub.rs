//! Publish and subscribe.
//!
//! None of it needs a shard. The lock of the subscriptions puts each message before or after a
//! change, and a transaction's messages are delivered together when it ends.

use crate::acl::Channel;
use crate::command::admin::introspection::{ANYTIME, help_for, service};
use crate::command::prelude::*;
use crate::instance::Signals;
use crate::instance::pubsub::Topic;
use crate::resp::Request;
use crate::store::{Event, Message};

const fn change(name: &'static str, arity: i32, handler: SessionHandler) -> Command {
    service(name, arity, handler).with(Flags::PUBSUB.union(Flags::SUBSCRIBED))
}

const fn plain(name: &'static str, arity: i32, handler: SessionHandler) -> Command {
    Command::session(name, arity, handler).with(Flags::PUBSUB.union(ANYTIME))
}

const fn publishing(name: &'static str, handler: DataHandler) -> Command {
    Command::data(name, 3, handler).role(Role::Publish).with(Flags::PUBSUB.union(ANYTIME)).fast()
}

pub const FAMILY: Family = Family {
    group: "pubsub",
    category: Category::empty(),
    commands: &[
        change("psubscribe", -2, |s, cx, args, r| subscribe(s, cx, Topic::Pattern, args, r))
            .role(Role::Subscribe(Topic::Pattern))
            .doc("pattern [pattern ...]", "Listens to the channels that match patterns."),
        publishing("publish", |cx, args, reply| publish(false, cx, args, reply))
            .doc("channel message", "Sends a message to a channel's subscribers."),
        Command::container("pubsub").doc("", "Commands about subscriptions."),
        plain("pubsub|channels", -2, |s, _, args, r| channels(s, Topic::Channel, args, r))
            .doc("[pattern]", "Lists the channels that have subscribers."),
        help_for!("pubsub"),
        plain("pubsub|numpat", 2, numpat).doc("", "Counts the patterns that have subscribers."),
        plain("pubsub|numsub", -2, |s, _, args, r| numsub(s, Topic::Channel, args, r))
            .doc("[channel [channel ...]]", "Counts the subscribers of channels."),
        plain("pubsub|shardchannels", -2, |s, _, args, r| {
            channels(s, Topic::ShardChannel, args, r)
        })
        .doc("[pattern]", "Lists the shard channels that have subscribers."),
        plain("pubsub|shardnumsub", -2, |s, _, args, r| numsub(s, Topic::ShardChannel, args, r))
            .doc("[channel [channel ...]]", "Counts the subscribers of shard channels."),
        change("punsubscribe", -1, |s, cx, args, r| unsubscribe(s, cx, Topic::Pattern, args, r))
            .doc("[pattern [pattern ...]]", "Stops listening to some patterns, or to all."),
        publishing("spublish", |cx, args, reply| publish(true, cx, args, reply))
            .doc("channel message", "Sends a message to a shard channel's subscribers."),
        change("ssubscribe", -2, |s, cx, args, r| subscribe(s, cx, Topic::ShardChannel, args, r))
            .role(Role::Subscribe(Topic::ShardChannel))
            .doc("channel [channel ...]", "Listens to shard channels, which no pattern matches."),
        change("subscribe", -2, |s, cx, args, r| subscribe(s, cx, Topic::Channel, args, r))
            .role(Role::Subscribe(Topic::Channel))
            .doc("channel [channel ...]", "Listens to channels."),
        change("sunsubscribe", -1, |s, cx, args, r| {
            unsubscribe(s, cx, Topic::ShardChannel, args, r)
        })
        .doc("[channel [channel ...]]", "Stops listening to some shard channels, or to all."),
        change("unsubscribe", -1, |s, cx, args, r| unsubscribe(s, cx, Topic::Channel, args, r))
            .doc("[channel [channel ...]]", "Stops listening to some channels, or to all."),
    ],
};

/// The channels that a request needs permission for.
pub(in crate::command) fn channels_of<'a>(
    command: &Command,
    request: Request<'a>,
) -> impl Iterator<Item = Channel<'a>> + Clone + use<'a> {
    let (topic, count) = match command.role {
        Role::Publish => (Topic::Channel, 1),
        Role::Subscribe(topic) => (topic, usize::MAX),
        _ => (Topic::Channel, 0),
    };
    request.iter().skip(1).take(count).map(move |name| as_channel(topic, name))
}

pub(in crate::command) fn as_channel(topic: Topic, name: &[u8]) -> Channel<'_> {
    if topic == Topic::Pattern { Channel::Pattern(name) } else { Channel::Name(name) }
}

fn confirm(session: &Session, topic: Topic, verb: &str, name: Option<&[u8]>, reply: &mut Reply) {
    let prefix = match topic {
        Topic::Channel => "",
        Topic::Pattern => "p",
        Topic::ShardChannel => "s",
    };
    reply.push(3);
    reply.bulk([prefix, verb].concat());
    reply.optional_bulk(name);
    reply.count(session.subscriptions.count(topic));
}

/// `SUBSCRIBE`, `PSUBSCRIBE` and `SSUBSCRIBE`. O(names).
fn subscribe(
    session: &mut Session,
    cx: &mut Context,
    topic: Topic,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    cx.deliver_messages();
    // Publishers encode by the profile, which a transaction may have left behind.
    session.update_profile();
    for name in args.iter() {
        session.instance.pubsub.subscribe(&session.client, &mut session.subscriptions, topic, name);
        confirm(session, topic, "subscribe", Some(name), reply);
    }
    // A change of the rules closes the subscribers that it bars, but may have just missed this one.
    session.refresh();
    if !args.iter().all(|name| session.user.may_use_channel(as_channel(topic, name))) {
        session.client.signal(Signals::KILL);
    }
    Ok(())
}

/// `UNSUBSCRIBE`, `PUNSUBSCRIBE` and `SUNSUBSCRIBE`. O(names).
fn unsubscribe(
    session: &mut Session,
    cx: &mut Context,
    topic: Topic,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    cx.deliver_messages();
    let all = args.is_empty().then(|| session.subscriptions.of(topic).clone());
    if all.as_ref().is_some_and(|all| all.is_empty()) {
        confirm(session, topic, "unsubscribe", None, reply);
    }
    for name in args.iter().chain(all.iter().flatten().map(Vec::as_slice)) {
        session.instance.pubsub.unsubscribe(
            &session.client,
            &mut session.subscriptions,
            topic,
            name,
        );
        // After the confirmation, the client would take a message for the answer to a command.
        if !cx.in_transaction {
            reply.raw(&session.client.take_messages());
        }
        confirm(session, topic, "unsubscribe", Some(name), reply);
    }
    Ok(())
}

/// `PUBLISH channel message` and `SPUBLISH channel message`.
fn publish(
    sharded: bool,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (channel, payload) = (args.bytes()?, args.bytes()?);
    let effects = &mut *cx.keys.effects;
    // A replica's stream is its primary's, and takes nothing from its own clients.
    if effects.is_recording() && cx.config.replicaof.is_none() {
        let name: &[u8] = if sharded { b"SPUBLISH" } else { b"PUBLISH" };
        effects.records.add_message([name, channel, payload]);
    }
    let message = Message { channel: channel.into(), payload: payload.into(), sharded };
    if cx.in_transaction {
        reply.count(cx.meter.instance.pubsub.listeners(&message));
        effects.events.push_back(Event::Published(message));
    } else {
        reply.count(cx.meter.instance.publish([&message]));
    }
    Ok(())
}

/// `PUBSUB CHANNELS [pattern]` and `PUBSUB SHARDCHANNELS [pattern]`. O(channels).
fn channels(session: &Session, topic: Topic, args: Args, reply: &mut Reply) -> Result<(), Error> {
    if args.len() > 1 {
        return Err(Error::SURPLUS);
    }
    reply.bulks(session.instance.pubsub.names(topic, args.peek()));
    Ok(())
}

/// `PUBSUB NUMSUB [channel ...]` and `PUBSUB SHARDNUMSUB [channel ...]`.
fn numsub(session: &Session, topic: Topic, args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.array(2 * args.len());
    for channel in args.iter() {
        reply.bulk(channel);
        reply.count(session.instance.pubsub.subscribers(topic, channel));
    }
    Ok(())
}

/// `PUBSUB NUMPAT`.
fn numpat(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(session.instance.pubsub.count(Topic::Pattern));
    Ok(())
}
