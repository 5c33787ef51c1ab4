//! Long streams in small blocks answer as Redis's do.

use crate::support::streams::without_times;
use crate::support::{Program, Value};
use crate::workload::Workload;
use crate::{contents, dump, run, start};

#[test]
fn a_random_run_gets_the_replies_of_redis_in_both_protocols() {
    let servers = [Program::Tombola, Program::Redis8]
        .map(|program| start(program, &["--enable-debug-command", "yes"]));
    let mut clients = servers.each_ref().map(|server| server.client());
    let mut workload = Workload::new(Program::Redis8, Program::Redis8);
    for round in 0..40 {
        let mut commands = vec![format!("HELLO {}", 2 + round % 2)];
        commands.extend(workload.take(150));
        commands.push("DEBUG DIGEST".into());
        let [ours, theirs] = clients.each_mut().map(|client| client.pipeline(&commands));
        for (at, command) in commands.iter().enumerate().skip(1) {
            let name = command.split(' ').next().unwrap();
            let [ours, theirs] = [&ours, &theirs].map(|all| without_times(name, all[at].clone()));
            assert_eq!(ours, theirs, "after {:#?}", &commands[at.saturating_sub(12)..=at]);
        }
        let [ours, theirs] = servers.each_ref().map(|server| contents(server, Program::Redis8));
        assert_eq!(ours, theirs, "after {commands:#?}");
    }
}

#[test]
fn blocks_have_the_bytes_that_redis_gives_them() {
    let servers =
        [start(Program::Tombola, &[]), start(Program::Redis8, &["--rdbcompression", "no"])];
    let numbers = (0..64).flat_map(|bits| {
        let number = i64::MIN >> bits;
        [number, number.saturating_sub(1), !number, (!number).saturating_add(1)]
    });
    let texts =
        [1, 63, 64, 125, 126, 4095, 4096, 16_377, 16_378, 16_379].map(|len| "x".repeat(len));
    let values = numbers.map(|number| number.to_string()).chain(texts);
    let commands: Vec<_> = (1..)
        .zip(values)
        .map(|(id, value)| format!("XADD s {}-{} {} {value}", id * id, 500 - id, id % 3 / 2))
        .collect();
    let [ours, theirs] = servers.each_ref().map(|server| {
        run(&mut server.client(), &commands);
        dump(&mut server.client(), "s")
    });
    // They differ in the type byte, in what Redis's later revision appends, and in the envelope.
    let blocks = 1..ours.len() - 11;
    assert!(ours[blocks.clone()] == theirs[blocks]);
}

#[test]
fn an_automatic_id_is_the_time_and_never_goes_back() {
    let server = start(Program::Tombola, &[]);
    let mut client = server.client();
    let millis = |id: Value| id.text().split_once('-').unwrap().0.parse::<i64>().unwrap();
    let now = client.call("TIME").texts()[0].parse::<i64>().unwrap() * 1000;
    assert!((now..now + 60_000).contains(&millis(client.call("XADD s * f v"))));
    client.check("XSETID s 4000000000000-18446744073709551615", "OK");
    client.check("XADD s * f v", r#""4000000000001-0""#);
    client.check("XSETID s 18446744073709551615-18446744073709551615", "OK");
    assert!(client.call("XADD s * f v").error().contains("exhausted the last possible ID"));
}
