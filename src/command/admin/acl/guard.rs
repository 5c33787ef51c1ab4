//! Logging in, and holding each request to the user's rules. Every refusal enters `ACL LOG`.

use crate::acl::{self, Denial, Event, Need, Reason, User};
use crate::command::admin::client;
use crate::command::connection::pubsub;
use crate::command::prelude::*;
use crate::instance::{self, Client, Instance};
use crate::resp::Request;

/// Logs the session in as `name`. `command` is the one that tries, for the log.
pub fn authenticate(
    session: &mut Session,
    command: &str,
    name: &[u8],
    password: &[u8],
) -> Result<(), Error> {
    let users = session.instance.users();
    let Some(user) = users.authenticate(name, password) else {
        let (object, username) = (command.into(), name.into());
        log(
            &session.instance,
            &session.client,
            Event { reason: Reason::Auth, context: acl::Context::Toplevel, object, username },
        );
        return Err(Error::new("WRONGPASS invalid username-password pair or user is disabled."));
    };
    (session.user, session.authenticated) = (user.clone(), true);
    Ok(())
}

/// Refuses a request that the session's user may not make.
pub fn check_permissions(
    session: &Session,
    command: &Command,
    request: Request,
    context: acl::Context,
) -> Result<(), Error> {
    check_permissions_of(
        &session.instance,
        &session.client,
        &session.user,
        command,
        request,
        context,
    )
}

/// The same, away from the client's connection.
pub fn check_permissions_of(
    instance: &Instance,
    client: &Client,
    user: &User,
    command: &Command,
    request: Request,
    context: acl::Context,
) -> Result<(), Error> {
    check(user, command, request).map_err(|denial| {
        let error = format!("NOPERM {}", denial.message(user.name()));
        let Denial { reason, object } = denial;
        log(instance, client, Event { reason, context, object, username: user.name().into() });
        Error::from(error)
    })?;
    check_patterns(user, command, request)
}

/// O(keys × patterns), and O(1) for a user who may do everything.
pub fn check(user: &User, command: &Command, request: Request) -> Result<(), Denial> {
    user.check(
        command.id,
        request.get(1),
        needs(command, request),
        pubsub::channels_of(command, request),
    )
}

/// Refuses an option that reads keys by a pattern, unless the user may read them all.
pub fn check_patterns(user: &User, command: &Command, request: Request) -> Result<(), Error> {
    match command.reads_any_key.and_then(|find| find(request)) {
        Some(option)
            if !user.may_read_any_key_with(command.id, request.get(1), needs(command, request)) =>
        {
            Err(format!("ERR {option} option of SORT denied due to insufficient ACL permissions.")
                .into())
        }
        _ => Ok(()),
    }
}

fn needs<'r>(
    command: &Command,
    request: Request<'r>,
) -> impl Iterator<Item = (&'r [u8], Need)> + Clone + use<'r> {
    command.accesses(request).map(|(key, access)| {
        let mut need = Need::empty();
        need.set(Need::READ, access.contains(Access::READ));
        need.set(Need::WRITE, access.intersects(Access::WRITES));
        (key, need)
    })
}

#[cold]
fn log(instance: &Instance, client: &Client, event: Event) {
    let (client, now) = (client::describe(instance, client), instance::now().unsigned_abs());
    instance.acl_log.lock().record(event, client, now, instance.config().acllog_max_len);
}
