//! `EXCEPT`.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::support::{Client, Server, eventually, with_any_shards};
use crate::{Weights, fit, names, numbered, ordered_pairs, repeat, seeded_server, zadd};

/// Fills `z` and `s` with `size` members, and `seen` with all but `left` of them. Returns those, with
/// their scores. They lie all over the positions and the scores.
fn fill(client: &mut Client, size: usize, left: usize) -> Weights {
    let members = numbered((0..size).map(|number| [1.0, 2.0, 5.0][number % 3]));
    let (kept, seen): (Vec<_>, Vec<_>) = (0..size).partition(|number| number * 7919 % size < left);
    let seen: String = seen.iter().map(|number| format!(" m{number}")).collect();
    let all = format!("SADD s {}", names(size).join(" "));
    client.pipeline([
        "DEL s z seen",
        &all,
        &zadd("z", &members),
        &format!("SADD seen other{seen}"),
    ]);
    kept.into_iter().map(|number| members[number].clone()).collect()
}

fn even(members: &Weights) -> Weights {
    members.iter().map(|(name, _)| (name.clone(), 1.0)).collect()
}

/// Checks the members in the first and the last place, and the order of the first two.
#[track_caller]
fn check(client: &mut Client, command: &str, count: i64, left: &Weights) {
    let command = command.replace('#', &count.to_string());
    let draws = repeat(client, &command, 1500);
    let size =
        if count < 0 { count.unsigned_abs() as usize } else { left.len().min(count as usize) };
    assert!(draws.iter().all(|draw| draw.len() == size), "{command}");

    // Members are grouped, so that each cell is filled often enough.
    let group =
        |name: &str| (left.iter().position(|(known, _)| known == name).unwrap() % 5).to_string();
    let groups = left.iter().map(|(name, _)| (name.clone(), group(name)));
    let groups = HashMap::<_, _>::from_iter(groups);
    let grouped = |outcomes: Weights| {
        let mut sums = BTreeMap::new();
        for (outcome, weight) in outcomes {
            let cell = Vec::from_iter(outcome.split(' ').map(|name| &*groups[name])).join(" ");
            *sums.entry(cell).or_default() += weight;
        }
        Weights::from_iter(sums)
    };
    let pairs = draws.iter().map(|draw| format!("{} {}", groups[&draw[0]], groups[&draw[1]]));
    assert!(fit(pairs, &grouped(ordered_pairs(left, count > 0))), "order: {command}");
    if count < 0 || *left == even(left) {
        let last = draws.iter().map(|draw| groups[&draw[size - 1]].clone());
        assert!(fit(last, &grouped(left.clone())), "last: {command}");
    }
    if count > 0 {
        let distinct = |draw: &Vec<String>| BTreeSet::from_iter(draw).len();
        assert!(draws.iter().all(|draw| distinct(draw) == size), "{command}");
    }
}

/// With 5% left out the first tries are enough, with half a second round is common, and with
/// 99.5% the pass is, though not certain.
const SHARES: [(usize, usize); 3] = [(200, 190), (200, 100), (1000, 5)];

#[test]
fn members_and_order_are_exact_with_any_share_left_out() {
    let server = seeded_server();
    let client = &mut server.client();
    for (size, left) in SHARES {
        let left = even(&fill(client, size, left));
        check(client, "DRAW s # EXCEPT seen", 3, &left);
        check(client, "DRAW s # EXCEPT seen", -3, &left);
        check(client, "DRAW z # BYSCORE 1 5 EXCEPT seen", 2, &left);
    }
}

#[test]
fn members_and_order_are_exact_by_weight_with_any_share_left_out() {
    let server = seeded_server();
    let client = &mut server.client();
    // The last has no tree.
    for (size, left) in SHARES.into_iter().chain([(64, 32)]) {
        let left = fill(client, size, left);
        check(client, "DRAW z # EXCEPT seen WEIGHTED", 5, &left);
        check(client, "DRAW z # EXCEPT seen WEIGHTED", -5, &left);
    }
}

#[test]
fn each_member_that_is_left_has_its_chance() {
    let server = seeded_server();
    let client = &mut server.client();
    for (size, left) in SHARES {
        let left = fill(client, size, left);
        let in_range = Weights::from_iter(left.iter().filter(|(_, score)| *score > 1.0).cloned());
        for (options, expected) in [
            ("s -8", &even(&left)),
            ("z -8 WEIGHTED", &left),
            ("z -8 WEIGHTED BYSCORE (1 +inf", &in_range),
        ] {
            let drawn = repeat(client, &format!("DRAW {options} EXCEPT seen"), 800).concat();
            assert!(fit(drawn, expected), "{options} of {size}");
        }
    }
}

#[test]
fn draws_are_exact_on_both_sides_of_the_switch_to_a_pass() {
    let server = seeded_server();
    let client = &mut server.client();
    // Eight members take eleven tries, and a quarter of the candidates may be tried.
    for size in [43, 44] {
        let left = even(&fill(client, size, size - 10));
        for count in [8, -8, 99] {
            check(client, "DRAW s # EXCEPT seen", count, &left);
        }
    }
}

#[test]
fn weights_that_are_left_out_count_for_nothing_however_large() {
    let server = seeded_server();
    let client = &mut server.client();
    for size in [10, 300] {
        let left = fill(client, size, 5);
        for giant in ["1e300", "inf"] {
            client.call(&format!("ZADD z {giant} other"));
            check(client, "DRAW z # WEIGHTED EXCEPT seen", 2, &left);
        }
        assert!(client.call("DRAW z 1 WEIGHTED EXCEPT none").error().contains("finite"));
        client.call("ZREM z other");
        for draw in ["z 1 WEIGHTED", "z -9 WEIGHTED", "z 1", "z -999999999999"] {
            client.check(&format!("DRAW {draw} EXCEPT s"), "[]");
        }
        client.check("DRAW z 0 WEIGHTED EXCEPT seen", "[]");
    }
}

#[test]
fn any_collection_can_be_left_out_wherever_it_lies() {
    with_any_shards(|server| {
        let mut client = server.client();
        client.pipeline([
            "SADD s a",
            "HSET h a 1",
            "ZADD z 1 a",
            "HSET from a 1 b 2",
            "SET text 1",
        ]);
        for other in ["s", "h", "z"] {
            client.check(&format!("DRAW from 9 except {other} WITHVALUES"), r#"["b", "2"]"#);
        }
        client.check("DRAW from 9 EXCEPT from", "[]");
        assert_eq!(client.call("DRAW from 9 EXCEPT missing").sorted_texts(), ["a", "b"]);
        for command in
            ["DRAW from 1 EXCEPT text", "DRAWPOP from 1 EXCEPT text", "DRAW no 1 EXCEPT text"]
        {
            assert!(client.call(command).error().starts_with("WRONGTYPE EXCEPT "), "{command}");
        }
        let replies = client.pipeline(["MULTI", "SADD s b", "DRAW from 1 EXCEPT s", "EXEC"]);
        assert_eq!(format!("{:?}", replies[3]), "[1, []]");
        for keys in ["2 from z", "0"] {
            let script = "return(redis.call('DRAW',KEYS[1]or'from',9,'EXCEPT',KEYS[2]or'z'))";
            client.check(&format!("EVAL {script} {keys}"), r#"["b"]"#);
        }
        client.check("DRAWPOP from 9 INTO h EXCEPT h", r#"["b"]"#);
        client.call("HPEXPIRE h 1 FIELDS 1 a");
        eventually("an expired field is no member", || {
            client.call("DRAW from 1 EXCEPT h").texts() == ["a"]
        });
    });
}

#[test]
fn a_hot_key_is_still_shared_for_draws_that_leave_nothing_out() {
    let server = Server::start(&["--shards", "4"]);
    let mut client = server.client();
    client.pipeline(["SADD items a b", "SADD seen a"]);
    eventually("it is shared", || {
        repeat(&mut client, "DRAW items 1", 500);
        client.info("shared_key_reads") != "0"
    });
    assert!(
        repeat(&mut client, "DRAW items 2 EXCEPT seen", 500).iter().all(|drawn| *drawn == ["b"])
    );
}
