//! The names already in a message, as a tree of labels with the root at the top.

use crate::wire::name::same_ignoring_case;

/// A pointer has 14 bits.
const LAST_REACHABLE: usize = 0x3fff;
const ROOT: u16 = 0;

#[derive(Clone, Copy, Debug, Default)]
struct Node {
    /// Where the label stands in the message.
    offset: u16,
    /// The label's length and last byte without its case, which tell most siblings apart without a comparison.
    tag: [u8; 2],
    parent: u16,
    /// [`ROOT`] stands for none, here and in `older_sibling`.
    youngest_child: u16,
    older_sibling: u16,
}

#[derive(Debug)]
pub struct Suffixes {
    nodes: Vec<Node>,
    /// The nodes below this index match in any case.
    caseless: usize,
}

fn tag(label: &[u8]) -> [u8; 2] {
    [label[0], label[label.len() - 1] | 0x20]
}

impl Suffixes {
    pub fn new() -> Self {
        let mut nodes = Vec::with_capacity(16);
        nodes.push(Node::default());
        Self { nodes, caseless: 0 }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn match_in_any_case(&mut self) {
        self.caseless = self.nodes.len();
    }

    pub fn truncate(&mut self, length: usize) {
        while self.nodes.len() > length
            && let Some(node) = self.nodes.pop()
        {
            self.nodes[usize::from(node.parent)].youngest_child = node.older_sibling;
        }
    }

    /// Appends the valid, uncompressed `name`. As a rule labels match byte for byte, so case survives.
    pub fn write(&mut self, message: &mut Vec<u8>, name: &[u8], compress: bool) {
        let mut starts = [0; 128];
        let mut unmatched = 0;
        while name[usize::from(starts[unmatched])] != 0 {
            starts[unmatched + 1] = starts[unmatched] + name[usize::from(starts[unmatched])] + 1;
            unmatched += 1;
        }
        let label = |index: usize| &name[usize::from(starts[index])..usize::from(starts[index + 1])];

        let mut known = ROOT;
        while unmatched > 0
            && let Some(child) = self.child(known, label(unmatched - 1), message)
        {
            known = child;
            unmatched -= 1;
        }

        let base = message.len();
        if compress && known != ROOT {
            message.extend_from_slice(&name[..usize::from(starts[unmatched])]);
            message.extend((0xc000 | self.nodes[usize::from(known)].offset).to_be_bytes());
        } else {
            message.extend_from_slice(name);
        }

        for index in (0..unmatched).rev() {
            let offset = base + usize::from(starts[index]);
            if offset > LAST_REACHABLE {
                break;
            }
            let node = self.nodes.len() as u16;
            let older_sibling = std::mem::replace(&mut self.nodes[usize::from(known)].youngest_child, node);
            let (offset, tag) = (offset as u16, tag(label(index)));
            self.nodes.push(Node { offset, tag, parent: known, youngest_child: ROOT, older_sibling });
            known = node;
        }
    }

    fn child(&self, parent: u16, label: &[u8], message: &[u8]) -> Option<u16> {
        let mut index = self.nodes[usize::from(parent)].youngest_child;
        while index != ROOT {
            let node = &self.nodes[usize::from(index)];
            let is_caseless = usize::from(index) < self.caseless;
            let is_same = |written| if is_caseless { same_ignoring_case(written, label) } else { written == label };
            if node.tag == tag(label) && is_same(&message[usize::from(node.offset)..][..label.len()]) {
                return Some(index);
            }
            index = node.older_sibling;
        }
        None
    }
}
