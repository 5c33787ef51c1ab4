//! One set of permissions: commands, keys and channels that may be used together.
//!
//! Every user has a root selector, and may have more in parentheses. A command runs if any one of
//! them allows all of it.

use super::commands::{Target, is_within};
use super::rule::{RuleError, is_one_word};
use super::{Channel, CommandInfo, Need, Reason};
use crate::config::AclPubsubDefault;
use crate::text::glob;

#[derive(Clone, PartialEq, Eq)]
enum Permission {
    Denied,
    Allowed,
    WithFirstArgument(Vec<Vec<u8>>),
}

#[derive(Clone)]
pub struct Selector {
    /// By command id. It is what `from_all` and `command_rules` come to.
    permissions: Vec<Permission>,
    /// Whether the rules start from `+@all` rather than `-@all`.
    from_all: bool,
    /// Whether each rule allows, and what it names. Those that a later one repeats are dropped.
    command_rules: Vec<(bool, Vec<u8>)>,
    /// `None` allows every key.
    keys: Option<Vec<(Vec<u8>, Need)>>,
    /// `None` allows every channel.
    channels: Option<Vec<Vec<u8>>>,
}

/// Why a selector refuses, with the position and the name of the key or channel at fault.
pub(super) type Obstacle<'a> = (Reason, usize, &'a [u8]);

impl Selector {
    pub(super) fn new(table: &[CommandInfo], channels: AclPubsubDefault) -> Self {
        Self {
            permissions: vec![Permission::Denied; table.len()],
            from_all: false,
            command_rules: Vec::new(),
            keys: Some(Vec::new()),
            channels: (channels == AclPubsubDefault::ResetChannels).then(Vec::new),
        }
    }

    pub(super) fn unrestricted(table: &[CommandInfo]) -> Self {
        let mut selector = Self::new(table, AclPubsubDefault::AllChannels);
        selector.keys = None;
        selector.restart_commands(true);
        selector
    }

    pub(super) fn apply(&mut self, rule: &[u8], table: &[CommandInfo]) -> Result<(), RuleError> {
        if !is_one_word(rule) {
            return Err(RuleError::Syntax);
        }
        match (rule.to_ascii_lowercase().as_slice(), rule) {
            (b"allkeys" | b"~*", _) => self.keys = None,
            (b"resetkeys", _) => self.keys = Some(Vec::new()),
            (b"allchannels" | b"&*", _) => self.channels = None,
            (b"resetchannels", _) => self.channels = Some(Vec::new()),
            (b"allcommands" | b"+@all", _) => self.restart_commands(true),
            (b"nocommands" | b"-@all", _) => self.restart_commands(false),
            ([b'+', name @ ..], _) => self.change_commands(true, name, table)?,
            ([b'-', name @ ..], _) => self.change_commands(false, name, table)?,
            (_, [b'~' | b'%', ..]) => self.add_keys(rule)?,
            (_, [b'&', pattern @ ..]) => self.add_channels(pattern)?,
            _ => return Err(RuleError::Syntax),
        }
        Ok(())
    }

    fn restart_commands(&mut self, allow: bool) {
        self.permissions.fill(Permission::from(allow));
        self.from_all = allow;
        self.command_rules.clear();
    }

    fn change_commands(
        &mut self,
        allow: bool,
        name: &[u8],
        table: &[CommandInfo],
    ) -> Result<(), RuleError> {
        let target = Target::parse(name, allow, table)?;
        let commands = self.permissions.iter_mut().zip(table);
        for (permission, _) in commands.filter(|(_, info)| target.covers(info, allow)) {
            match target {
                Target::FirstArgument(_, argument) => permission.allow_first_argument(argument),
                _ => *permission = Permission::from(allow),
            }
        }
        self.command_rules.retain(|(_, old)| !is_within(old, name));
        self.command_rules.push((allow, name.into()));
        Ok(())
    }

    fn add_keys(&mut self, rule: &[u8]) -> Result<(), RuleError> {
        let keys = self.keys.as_mut().ok_or(RuleError::KeyAfterAllKeys)?;
        let mut parts = rule.splitn(2, |&byte| byte == b'~');
        let prefix = parts.next().unwrap_or_default().to_ascii_lowercase();
        let pattern = parts.next().unwrap_or_default();
        let granted = match prefix.as_slice() {
            b"" | b"%rw" | b"%wr" => Need::all(),
            b"%r" => Need::READ,
            b"%w" => Need::WRITE,
            _ => return Err(RuleError::Syntax),
        };
        match keys.iter_mut().find(|(known, _)| known == pattern) {
            Some((_, earlier)) => *earlier |= granted,
            None => keys.push((pattern.into(), granted)),
        }
        // `%RW~*` is described as `~*`, after which no other pattern would load again.
        if keys.contains(&(b"*".into(), Need::all())) {
            self.keys = None;
        }
        Ok(())
    }

    fn add_channels(&mut self, pattern: &[u8]) -> Result<(), RuleError> {
        let channels = self.channels.as_mut();
        let channels = channels.ok_or(RuleError::ChannelAfterAllChannels)?;
        if !channels.iter().any(|known| known == pattern) {
            channels.push(pattern.into());
        }
        Ok(())
    }

    pub(super) fn is_unrestricted(&self) -> bool {
        let is_allowed = |permission| permission == &Permission::Allowed;
        self.keys.is_none() && self.channels.is_none() && self.permissions.iter().all(is_allowed)
    }

    pub(super) fn allows_command(&self, id: usize, first_argument: Option<&[u8]>) -> bool {
        match (self.permissions.get(id), first_argument) {
            (Some(Permission::Allowed), _) => true,
            (Some(Permission::WithFirstArgument(allowed)), Some(given)) => {
                allowed.iter().any(|word| word.eq_ignore_ascii_case(given))
            }
            _ => false,
        }
    }

    fn allows_key(&self, key: &[u8], need: Need) -> bool {
        let allows = |(pattern, granted): &(Vec<u8>, Need)| {
            granted.contains(need) && glob::matches(pattern, key)
        };
        (self.keys.as_ref()).is_none_or(|keys| keys.iter().any(allows))
    }

    pub(super) fn allows_channel(&self, channel: Channel) -> bool {
        let allows = |pattern: &Vec<u8>| match channel {
            Channel::Name(name) => glob::matches(pattern, name),
            Channel::Pattern(wanted) => pattern == wanted,
        };
        (self.channels.as_ref()).is_none_or(|channels| channels.iter().any(allows))
    }

    pub(super) fn reads_all_keys(&self) -> bool {
        let reads_all =
            |(pattern, need): &(Vec<u8>, Need)| pattern == b"*" && need.contains(Need::READ);
        self.keys.as_ref().is_none_or(|keys| keys.iter().any(reads_all))
    }

    /// The first of the keys, or else of the channels, that is out of bounds.
    pub(super) fn obstacle<'a>(
        &self,
        keys: impl IntoIterator<Item = (&'a [u8], Need)>,
        channels: impl IntoIterator<Item = Channel<'a>>,
    ) -> Option<Obstacle<'a>> {
        for (position, (key, need)) in keys.into_iter().enumerate() {
            if !self.allows_key(key, need) {
                return Some((Reason::Key, position, key));
            }
        }
        let mut channels = channels.into_iter().enumerate();
        let (position, Channel::Name(name) | Channel::Pattern(name)) =
            channels.find(|&(_, channel)| !self.allows_channel(channel))?;
        Some((Reason::Channel, position, name))
    }

    /// The `commands`, `keys` and `channels` fields of `ACL GETUSER`.
    pub fn fields(&self) -> [(&'static str, Vec<u8>); 3] {
        [
            ("commands", self.command_words().join(&b' ')),
            ("keys", self.key_words().join(&b' ')),
            ("channels", self.channel_words().join(&b' ')),
        ]
    }

    /// The rules that make this selector, whatever `acl-pubsub-default` is.
    pub(super) fn describe(&self) -> Vec<u8> {
        let mut words = self.key_words();
        words.extend(self.channels.is_some().then(|| b"resetchannels".into()));
        words.extend(self.channel_words());
        words.extend(self.command_words());
        words.join(&b' ')
    }

    fn command_words(&self) -> Vec<Vec<u8>> {
        let word = |allow, name: &[u8]| [if allow { b"+" } else { b"-" }, name].concat();
        let rules = self.command_rules.iter();
        let mut words = vec![word(self.from_all, b"@all")];
        words.extend(rules.map(|(allow, name)| word(*allow, name)));
        words
    }

    fn key_words(&self) -> Vec<Vec<u8>> {
        let word = |(pattern, granted): &(Vec<u8>, Need)| {
            let prefix = match *granted {
                Need::READ => "%R~",
                Need::WRITE => "%W~",
                _ => "~",
            };
            [prefix.as_bytes(), pattern].concat()
        };
        match &self.keys {
            Some(keys) => keys.iter().map(word).collect(),
            None => vec![b"~*".into()],
        }
    }

    fn channel_words(&self) -> Vec<Vec<u8>> {
        match &self.channels {
            Some(channels) => channels.iter().map(|c| [b"&", &c[..]].concat()).collect(),
            None => vec![b"&*".into()],
        }
    }
}

impl Permission {
    fn allow_first_argument(&mut self, argument: &[u8]) {
        match self {
            Self::Denied => *self = Self::WithFirstArgument(vec![argument.into()]),
            Self::WithFirstArgument(allowed) if !allowed.iter().any(|old| old == argument) => {
                allowed.push(argument.into());
            }
            _ => {}
        }
    }
}

impl From<bool> for Permission {
    fn from(allow: bool) -> Self {
        if allow { Self::Allowed } else { Self::Denied }
    }
}
