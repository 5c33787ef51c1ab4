//! Idempotent adds, and the clock.

use crate::support::{Client, Program, eventually};
use crate::{dump, restore, run, start};

fn info(client: &mut Client, field: &str) -> i64 {
    let info = client.call("XINFO STREAM s");
    info.items().chunks(2).find(|pair| pair[0].text() == field).unwrap()[1].integer()
}

#[test]
fn a_message_is_added_once_until_it_is_forgotten() {
    let server = start(Program::Tombola, &["--stream-idmp-duration", "1"]);
    let client = &mut server.client();
    let replies = client.pipeline(["XADD s IDMP p m * f 1", "XADD s IDMP p m * f 2"]);
    assert_eq!((&replies[0], info(client, "length")), (&replies[1], 1));
    run(client, (0..500).map(|producer| format!("XADD s IDMPAUTO {producer} MAXLEN 1 * f v")));
    let full = client.call("MEMORY USAGE s").integer();

    eventually("all are forgotten", || info(client, "pids-tracked") == 0);
    assert_ne!(client.call("XADD s IDMP p m * f 3"), replies[0]);
    run(client, ["XADD s MAXLEN 1 * f v"; 300]);
    assert!(client.call("MEMORY USAGE s").integer() < full / 20);
}

#[test]
fn an_automatic_message_id_ignores_the_order_of_fields_and_is_that_of_redis() {
    let [tombola, redis] = [Program::Tombola, Program::Redis8].map(|program| start(program, &[]));
    let (client, long) = (&mut tombola.client(), format!("f {}", "x".repeat(2000)));
    let fields = ["a 1 b 2", "b 2 a 1", "a 2 b 1", "ab c", "a bc", "a 1 a 1", "b 2 b 2", &long];
    let adds = fields.map(|fields| format!("XADD s IDMPAUTO p * {fields}"));
    run(client, &adds);
    assert_eq!([info(client, "length"), info(client, "iids-duplicates")], [7, 1]);

    let originals = redis.client().pipeline(&adds);
    assert_eq!(restore(client, "s", &dump(&mut redis.client(), "s")).text(), "OK");
    assert_eq!(client.pipeline(&adds), originals);
}
