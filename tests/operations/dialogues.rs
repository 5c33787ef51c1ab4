//! Conversations on several connections go the same way with tombola as with a peer.

use crate::support::{Client, Program, Server};

const DIALOGUES: &str = include_str!("dialogues.txt");

#[test]
fn commands_about_clients_and_the_server_answer_as_in_the_peers() {
    let start = |program, more: &[&str]| {
        Server::start_program(program, &[&["--enable-debug-command", "yes"], more].concat())
    };
    let tombola = start(Program::Tombola, &["--shards", "4"]);
    let [redis, valkey] = [Program::Redis8, Program::Valkey].map(|peer| start(peer, &[]));
    for dialogue in DIALOGUES.split("\n\n").skip(1) {
        let (peer, dialogue) =
            dialogue.strip_prefix("valkey\n").map_or((&redis, dialogue), |rest| (&valkey, rest));
        let (mut ours, mut theirs) = (Cast::on(&tombola), Cast::on(peer));
        for (number, line) in dialogue.lines().enumerate() {
            let expected = theirs.play(line);
            let before: Vec<_> = dialogue.lines().take(number + 1).collect();
            assert_eq!(ours.play(line), expected, "after\n{}", before.join("\n"));
        }
    }
}

/// The connections `a`, `b` and `c`, with their ids.
struct Cast([(Client, String); 3]);

impl Cast {
    fn on(server: &Server) -> Self {
        server.client().check("FLUSHALL", "OK");
        Self([(); 3].map(|()| {
            let mut client = server.client();
            let id = client.call("CLIENT ID").integer().to_string();
            (client, id)
        }))
    }

    fn play(&mut self, line: &str) -> String {
        let (speaker, command) = line.split_once(' ').unwrap_or((line, ""));
        let mut command = command.to_owned();
        for (name, (_, id)) in ["$a", "$b", "$c"].iter().zip(&self.0) {
            command = command.replace(name, id);
        }
        let id_of_c = self.0[2].1.clone();
        let client = &mut self.0[usize::from(speaker.as_bytes()[0] - b'a')].0;
        if !command.is_empty() {
            client.send(&command);
        }
        if speaker.ends_with('!') {
            return String::new();
        }
        let reply = format!("{:?}", client.read());
        if let Some((_, shown)) =
            reply.split_once(" [").filter(|(time, _)| time.parse::<f64>().is_ok())
        {
            // A monitor's line, without its time and the client's port.
            let (source, words) = shown.split_once(']').unwrap();
            return format!("{}{words}", source.split(':').next().unwrap());
        }
        if command.starts_with("HELLO") {
            return reply[..1].into();
        }
        let names_c = command == "CLIENT GETREDIR" || reply.contains("redir");
        if names_c { reply.replace(&id_of_c, "$c") } else { reply }
    }
}
