//! Each write adds as much to `rdb_changes_since_last_save` as it does in Redis.

use std::collections::BTreeMap;

use crate::agreement::Inquiry;
use crate::families::FAMILIES;
use crate::generate::Generator;
use crate::request::Request;
use crate::support::{Client, Program, Server, Value, encode};
use crate::{is_chosen, number};

#[test]
fn writes_count_as_many_changes_as_in_redis() {
    let tombola = Server::start(&["--shards", "4"]);
    let redis = Server::start_program(Program::Redis8, &["--hz", "500"]);
    let writes =
        |server: &Server| server.client().call("COMMAND LIST FILTERBY ACLCAT write").texts();
    let (ours, theirs) = (writes(&tombola), writes(&redis));
    let commands = std::env::var("DIFF_COMMANDS").unwrap_or_default().to_uppercase();
    let chosen = |name: &str| {
        let is_named = |write: &String| write.split('|').next() == Some(&name.to_lowercase());
        is_chosen(&commands, name) && ours.iter().any(is_named) && theirs.iter().any(is_named)
    };
    let mut differences = BTreeMap::new();
    for seed in (number("DIFF_SEED", 1)..).take(number("DIFF_SEQUENCES", 150).div_ceil(5)) {
        let [mut ours, mut theirs] = [&tombola, &redis].map(Server::client);
        [&mut ours, &mut theirs].into_iter().for_each(|client| client.check("FLUSHALL", "OK"));
        let sequence = Generator::for_primary(Program::Redis8, seed as u64).sequence(200, chosen);
        let requests = sequence.steps.into_iter().map(|step| step.request);
        for request in requests.filter(|request| request.name() != "MULTI") {
            let (reply, counted) = count(&mut ours, &request);
            let inquiry = Inquiry::new(&request, &reply);
            inquiry.before.iter().for_each(|request| drop(theirs.call_with(&request.0)));
            let (_, expected) = count(&mut theirs, &inquiry.request);
            inquiry.after.iter().for_each(|request| drop(theirs.call_with(&request.0)));
            if counted != expected
                && !FAMILIES.iter().any(|family| (family.counts_otherwise)(&request))
            {
                let text = format!(
                    "DIFF_SEED={seed}: {counted}, not {expected}, for {:.200}\n",
                    request.to_string()
                );
                differences.entry(request.name()).or_insert(text);
            }
        }
    }
    assert!(differences.is_empty(), "{}", differences.into_values().collect::<String>());
}

/// The reply to a request, and the changes that it counts as.
fn count(client: &mut Client, request: &Request) -> (Value, i64) {
    let info = encode(["INFO", "persistence"]);
    client.write(&[&info[..], &encode(&request.0), &info].concat());
    let [before, reply, after] = [(); 3].map(|()| client.read());
    let [before, after] = [before, after].map(|info| {
        let text = info.text();
        let count = text.lines().find_map(|line| line.strip_prefix("rdb_changes_since_last_save:"));
        count.unwrap().parse::<i64>().unwrap()
    });
    (reply, after - before)
}
