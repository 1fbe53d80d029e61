//! What makes one query's bytes differ from the last one's for the same name.

use crate::race::Question;

/// More than any server answers in one turn, so that none comes twice.
pub const DISTINCT: usize = 150_000;
const HEADER_LENGTH: usize = 12;
const COOKIE: [u8; 4] = [0, 10, 0, 8];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variety {
    None,
    /// As a resolver that guards against forgery sends it (draft-vixie-dnsext-dns0x20).
    LetterCase,
    /// A new client cookie (RFC 7873), as from each run of dig.
    Cookie,
    /// A name that nobody has asked for, with a counter for the digits of its first label.
    NewName,
}

impl Variety {
    /// The queries of one turn. `turn` must be new each time.
    pub fn queries(self, questions: &[Question], turn: usize) -> Vec<Vec<u8>> {
        let plain: Vec<Vec<u8>> = questions.iter().map(|question| question.message().to_vec().unwrap()).collect();
        if self == Self::None {
            return plain;
        }
        let mut random = fastrand::Rng::with_seed(turn as u64);
        let varied = (0..DISTINCT)
            .map(|number| self.vary(plain[number % plain.len()].clone(), turn * DISTINCT + number, &mut random));
        varied.collect()
    }

    pub fn vary(self, mut query: Vec<u8>, number: usize, random: &mut fastrand::Rng) -> Vec<u8> {
        match self {
            Self::None => {}
            Self::LetterCase => {
                let name = query[HEADER_LENGTH..].iter_mut().take_while(|byte| **byte != 0);
                name.filter(|byte| byte.is_ascii_alphabetic()).for_each(|letter| *letter ^= random.u8(..) & 0x20);
            }
            // The query ends with the length of its OPT record's options.
            Self::Cookie => {
                *query.last_mut().unwrap() = 12;
                query.extend(COOKIE.into_iter().chain(random.u64(..).to_be_bytes()));
            }
            Self::NewName => {
                query[HEADER_LENGTH + 2..][..8].copy_from_slice(format!("{:08}", 1000 + number).as_bytes())
            }
        }
        query
    }
}
