//! Moves of several elements that wait, or that span a list's blocks.

use crate::support::{eventually, with_any_shards};
use crate::{names, run_all};

#[test]
fn a_move_of_an_exact_count_waits_for_all_and_lets_others_pass() {
    with_any_shards(|server| {
        let [mut mover, mut popper, mut client] = [(); 3].map(|()| server.client());
        mover.send("BLMOVEM from to LEFT LEFT 0 EXACTLY 3 OBO");
        eventually("the move waits", || client.info("blocked_clients") == "1");
        popper.send("BLPOP from 0");
        eventually("the pop waits", || client.info("blocked_clients") == "2");
        client.check("RPUSH from a b", "2");
        assert_eq!(popper.read().texts(), ["from", "a"]);
        client.check("RPUSH from c", "2");
        client.check("EXISTS to", "0");
        client.check("RPUSH from d e", "4");
        client.check("LRANGE from 0 -1", r#"["e"]"#);
        assert_eq!(mover.read().texts(), ["d", "c", "b"]);
    });
}

#[test]
fn small_and_large_elements_move_in_their_order() {
    with_any_shards(|server| {
        let (mut client, mut elements) = (server.client(), names("element", 0..3000));
        [0, 700, 701, 2998].into_iter().for_each(|at| elements[at] = elements[at].repeat(4000));
        run_all(&mut client, elements.iter().map(|element| format!("RPUSH a {element}")));
        assert_eq!(client.call("LMOVEM a b RIGHT LEFT COUNT 2500 BULK").texts(), elements[500..]);
        assert_eq!(client.call("LMOVEM a b LEFT LEFT COUNT 2500 BULK").texts(), elements[..500]);
        elements[..2999].reverse();
        client.call("LMOVEM b b LEFT LEFT EXACTLY 2999 OBO");
        assert_eq!(client.call("LRANGE b 0 -1").texts(), elements);
    });
}
