//! `ACL`: the users, and what they were refused.

pub(in crate::command) mod guard;

use super::introspection::{ADMIN, ANYTIME, admin, help_for, service};
use crate::acl::{Selector, Users};
use crate::command::connection::pubsub::as_channel;
use crate::command::prelude::*;
use crate::command::table::CommandTable;
use crate::config::Config;
use crate::instance;
use crate::resp::OwnedRequest;

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::container("acl").doc("", "Commands about users and their permissions."),
        Command::table("acl|cat", -2, cat)
            .with(ANYTIME.union(Flags::NOSCRIPT))
            .doc("[category]", "Lists the categories, or the commands in one."),
        admin("acl|deluser", -3, deluser)
            .doc("username [username ...]", "Deletes users, and closes their connections."),
        // The request that it tries may be one that holds a password.
        Command::table("acl|dryrun", -4, dryrun)
            .with(ANYTIME.union(ADMIN))
            .with(Flags::SECRET)
            .doc(
                "username command [argument [argument ...]]",
                "Says whether a user may make a request.",
            ),
        service("acl|genpass", -2, genpass)
            .doc("[bits]", "Makes a random password, of 256 bits unless told otherwise."),
        admin("acl|getuser", 3, getuser).doc("username", "Describes a user."),
        help_for!("acl"),
        admin("acl|list", 2, list).doc("", "Gives the rules of every user."),
        admin("acl|load", 2, load).doc("", "Replaces the users with those of the `aclfile`."),
        admin("acl|log", -2, log)
            .doc("[count | RESET]", "Lists the latest refusals, or forgets them."),
        admin("acl|save", 2, save).doc("", "Writes the users to the `aclfile`."),
        admin("acl|setuser", -3, setuser)
            .with(Flags::SECRET)
            .doc("username [rule [rule ...]]", "Creates or changes a user."),
        admin("acl|users", 2, users).doc("", "Lists the names of the users."),
        service("acl|whoami", 2, whoami).doc("", "Returns the name of the connection's user."),
    ],
};

/// Changes the users, and closes the connections whose user or whose channels are gone.
fn change_users<T>(
    session: &mut Session,
    change: impl FnOnce(&Config, &mut Users) -> Result<T, String>,
) -> Result<T, Error> {
    let outcome = session.instance.reconfigure(|config, users| change(config, users));
    let outcome = outcome.map_err(|reason| format!("ERR {reason}"))?;
    let users = session.instance.users().clone();
    let barred = session.instance.pubsub.find(|client, topic, name| {
        let user = users.get(&client.profile.lock().user);
        user.is_some_and(|user| !user.may_use_channel(as_channel(topic, name)))
    });
    session.close_clients(|client| {
        let user = &client.profile.lock().user;
        // A connection that is still being set up has no user yet.
        barred.contains(&client.id) || !user.is_empty() && users.get(user).is_none()
    });
    // The rest of a transaction is held to the new rules.
    if let Some(user) = users.get(session.user.name()) {
        session.user = user.clone();
    }
    Ok(outcome)
}

/// `ACL SETUSER username [rule ...]`.
fn setuser(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let name = args.bytes()?;
    let rules: Vec<_> = args.iter().collect();
    change_users(session, |config, users| users.set(name, &rules, config.acl_pubsub_default))?;
    reply.ok();
    Ok(())
}

/// `ACL DELUSER username [username ...]`.
fn deluser(
    session: &mut Session,
    _: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let names: Vec<_> = args.iter().collect();
    reply.count(change_users(session, |_, users| users.delete(&names))?);
    Ok(())
}

/// `ACL LOAD`.
fn load(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    change_users(session, |config, users| users.load(config))?;
    reply.ok();
    Ok(())
}

/// `ACL SAVE`.
fn save(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    // Taking a turn among the changes keeps an older state from being written over a newer one.
    let outcome = session.instance.reconfigure(|config, users| users.save(config));
    outcome.map_err(|reason| format!("ERR {reason}"))?;
    reply.ok();
    Ok(())
}

/// `ACL GETUSER username`.
fn getuser(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let users = session.instance.users();
    let Some(user) = users.get(args.bytes()?) else {
        reply.null();
        return Ok(());
    };
    let permissions = |selector: &Selector, reply: &mut Reply| {
        for (name, rules) in selector.fields() {
            reply.bulk(name);
            reply.bulk(rules);
        }
    };
    let flags = user.flags();
    reply.map(6);
    reply.bulk("flags");
    reply.set(flags.len());
    flags.iter().for_each(|flag| reply.bulk(flag));
    reply.bulk("passwords");
    reply.bulks(user.password_hashes());
    permissions(user.root(), reply);
    reply.bulk("selectors");
    reply.array(user.selectors().len());
    for selector in user.selectors() {
        reply.map(3);
        permissions(selector, reply);
    }
    Ok(())
}

/// `ACL LIST`.
fn list(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.bulks(session.instance.users().iter().map(|user| user.describe()));
    Ok(())
}

/// `ACL USERS`.
fn users(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.bulks(session.instance.users().iter().map(|user| user.name()));
    Ok(())
}

/// `ACL WHOAMI`.
fn whoami(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.bulk(session.user.name());
    Ok(())
}

/// `ACL CAT [category]`.
fn cat(
    table: &CommandTable,
    _: &mut Session,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    match args.next() {
        _ if !args.is_empty() => return Err(Error::SURPLUS),
        None => reply.bulks(Category::all().names().collect::<Vec<_>>()),
        Some(name) => {
            let unknown = || Error::quoting("ERR Unknown category '", name, "'");
            let category = Category::named(name).ok_or_else(unknown)?;
            let members = table.iter().filter(|command| command.categories.contains(category));
            reply.bulks(members.map(|command| command.name).collect::<Vec<_>>());
        }
    }
    Ok(())
}

/// `ACL GENPASS [bits]`. The generator is the system-seeded one, whatever `seed` says.
fn genpass(
    _: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    if args.len() > 1 {
        return Err(Error::SURPLUS);
    }
    let bits @ 1..=4096 = args.optional::<i64>()?.unwrap_or(256) else {
        return Err(Error::new(
            "ERR ACL GENPASS argument must be the number of bits for the output password, a \
             positive number up to 4096",
        ));
    };
    let digits = std::iter::repeat_with(instance::random_id).flat_map(String::into_bytes);
    reply.bulk(digits.take((bits as usize).div_ceil(4)).collect::<Vec<_>>());
    Ok(())
}

/// `ACL DRYRUN username command [argument ...]`.
fn dryrun(
    table: &CommandTable,
    session: &mut Session,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (users, name) = (session.instance.users(), args.bytes()?);
    let user = users.get(name).ok_or_else(|| Error::quoting("ERR User '", name, "' not found"))?;
    let request: OwnedRequest = args.iter().collect();
    let request = request.as_request();
    let command = table
        .find_renamed(&session.config.renames, request)
        .map_err(|_| Error::quoting("ERR Command '", request.name(), "' not found"))?;
    if !command.takes(request.len()) {
        return Err(Error::arity(command.name));
    }
    match guard::check(user, command, request) {
        Ok(()) => reply.ok(),
        Err(denial) => reply.bulk(denial.detailed_message(name)),
    }
    Ok(())
}

/// `ACL LOG [count | RESET]`.
fn log(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    if args.len() > 1 {
        return Err(Error::SURPLUS);
    }
    let mut log = session.instance.acl_log.lock();
    if args.flag("RESET") {
        log.reset();
        reply.ok();
        return Ok(());
    }
    let count = usize::try_from(args.optional::<i64>()?.unwrap_or(10)).unwrap_or(0);
    let number = |reply: &mut Reply, name: &str, number: u64| {
        reply.bulk(name);
        reply.integer(number.cast_signed());
    };
    let text = |reply: &mut Reply, name: &str, text: &[u8]| {
        reply.bulk(name);
        reply.bulk(text);
    };
    reply.array(log.entries().len().min(count));
    for entry in log.entries().take(count) {
        reply.map(10);
        number(reply, "count", entry.count);
        text(reply, "reason", entry.event.reason.name().as_bytes());
        text(reply, "context", entry.event.context.name().as_bytes());
        text(reply, "object", &entry.event.object);
        text(reply, "username", &entry.event.username);
        reply.bulk("age-seconds");
        reply.double(
            instance::now().unsigned_abs().saturating_sub(entry.updated_ms) as f64 / 1000.0,
        );
        text(reply, "client-info", entry.client_info.as_bytes());
        number(reply, "entry-id", entry.id);
        number(reply, "timestamp-created", entry.created_ms);
        number(reply, "timestamp-last-updated", entry.updated_ms);
    }
    Ok(())
}
