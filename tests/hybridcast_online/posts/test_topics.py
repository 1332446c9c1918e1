# ruff: noqa: RUF001

import doctest

import pytest

from hybridcast_online.posts import topics
from hybridcast_online.posts.topics import topics_in, topics_named, within_limits


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("#Boots, #BOOTS and (#wide_leg). #5G!", "boots wide_leg 5g"),
        ("#boots#clogs #hats/#caps ##bags", "boots clogs hats caps bags"),
        ("We are #1 in C# since #2024, a#b", ""),
        ("#Straße #STRASSE #İstanbul #ΟΔΟΣ #οδος", "strasse istanbul οδοσ"),
        ("#Cafe\u0301 #café #cafe", "café cafe"),
        ("#हिन्दी। #รองเท้า #부츠 #می\u200cخواهم #col·lecció·", "हिन्दी รองเท้า 부츠 می\u200cخواهم col·lecció"),
        ("新しい＃ブーツ、＃ﾌﾞｰﾂ　＃ＢＯＯＴＳ ＄ＮＫＥが", "ブーツ boots $nke"),
        ("❤\ufe0f#boots😍 #\ufe0f\u20e3 #clogs™ \u200f#hats\u200f", "boots clogs hats"),
        ("https://example.org/a#top example.org/#shop http://example.org?a=#b&c=$d #boots", "boots"),
        ("it&#39;s it&#x27;s it &amp;#x27;s #caf&eacute; #hats&amp;#caps", "café hats caps"),
        ('<p style="color: #fff"><a href="https://example.org/t">#<span>Boots</span></a><br>new</p>', "boots"),
        ("I <3 #boots > #clogs", "boots clogs"),
        ("$5 $5k US$5 A$AP $x$ $$ab $NKE, $brk.b and $CAT. #cat", "$nke $brk.b $cat cat"),
        ("&#" + "9" * 5000 + "; #boots", "boots"),
    ],
    ids=range(14),
)
def test_the_hashtags_and_cashtags_of_a_text(text, expected):
    assert topics_in(text) == expected.split()
    assert topics_named(expected.split()) == expected.split()  # A series' name names it again.


def test_a_listed_topic_may_be_any_text():
    names = [" #Boots", "＃ＢＯＯＴＳ", "boo\u200ets\0", "C#", "Wide\tLeg", "2024", "#", "\ud800"]
    assert topics_named(names) == ["boots", "c#", "wide leg", "2024"]


def test_a_post_keeps_its_first_thirty_topics_that_are_not_overlong():
    names = ["x" * 100, *map(str, range(40))]
    assert within_limits(["x" * 101, *names]) == names[:30]


def test_the_examples():
    assert doctest.testmod(topics) == (0, 2)
