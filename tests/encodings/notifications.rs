use crate::support::{Program, Server, Value};

const REQUESTS: &[&str] = &[
    "SETBIT bits 7 0",
    "SETBIT bits 7 0",
    "SETBIT bits 7 1",
    "GETBIT missing 0",
    "BITFIELD missing GET u8 0",
    "BITFIELD bits SET u8 0 1",
    "BITFIELD bits SET u8 0 2 INCRBY u8 8 1",
    "BITFIELD padded OVERFLOW FAIL SET u2 0 9",
    "BITOP OR result bits missing",
    "BITOP NOT result bits",
    "BITOP OR result missing",
    "BITOP OR result missing",
    "PFADD visitors",
    "PFADD visitors a b",
    "PFADD visitors a",
    "PFCOUNT visitors",
    "PFCOUNT visitors missing",
    "PFMERGE all visitors",
    "PFMERGE all",
    "PFDEBUG TODENSE all",
    "GEOADD places XX 1 1 a",
    "GEOADD places 1 1 a 2 2 b",
    "GEOADD places 1 1 a",
    "GEORADIUS places 1 1 5 km STORE bits",
    "GEORADIUSBYMEMBER places a 5 km STOREDIST near",
    "GEOSEARCHSTORE near places FROMMEMBER a BYBOX 1 1 m",
    "GEOSEARCHSTORE near places FROMLONLAT 9 9 BYBOX 1 1 m",
    "GEOSEARCHSTORE bits missing FROMMEMBER a BYBOX 1 1 m",
    "LCS padded missing",
];

#[test]
fn events_are_those_of_redis() {
    let [ours, theirs] = [Program::Tombola, Program::Redis8].map(|program| {
        let server = Server::start_program(program, &["--notify-keyspace-events", "EAnmoc"]);
        let (mut client, mut listener) = (server.client(), server.client());
        listener.call("PSUBSCRIBE *");
        let events_of = |request: &&str| -> Vec<Value> {
            client.pipeline([request, "PUBLISH end end"]);
            let messages = std::iter::repeat_with(|| listener.read());
            messages.take_while(|message| message.items()[2].text() != "end").collect()
        };
        REQUESTS.iter().map(events_of).collect::<Vec<_>>()
    });
    assert!(!ours[0].is_empty());
    for (request, (ours, theirs)) in REQUESTS.iter().zip(ours.iter().zip(&theirs)) {
        assert_eq!(ours, theirs, "{request}");
    }
}
