"""An SP with the status Invalid only says that the SP is not available."""

import pytest

from sfera.gateway.profiles import versions
from sfera.protocol import xmlio
from sfera.protocol.editions import LATEST
from tests.support import xml


def invalid():
    sp = xmlio.parse(xml.sp().encode())
    sp.set("SP_Status", "Invalid")
    return xmlio.serialize(sp).decode()


def stored_by_an_older_gateway(gateway, sp):
    described = versions.describe_profile(xmlio.parse(sp.encode()), LATEST, xml.IM)
    gateway.service.engine.run(lambda txn: versions.add_profile(txn, *described))


def results(answer):
    return [each["result"] for each in answer["profiles"]]


def fetched(gateway):
    (sp,) = gateway.connect().ask(xml.sp_request("A"))[1]
    return sp.get("SP_Status") != "Invalid" and sp.get("SP_Length")


@pytest.mark.parametrize("edition", ["2.01", "3.00", "4.00"])
def test_it_neither_blocks_nor_erases_the_real_one(gateway, edition):
    assert results(gateway.push(invalid(), edition=edition)) == ["noted"]
    assert not fetched(gateway)
    assert results(gateway.push(xml.sp(length=9500), edition=edition)) == ["stored"]
    assert results(gateway.push(invalid(), edition=edition)) == ["noted"]
    assert fetched(gateway) == "9500"


def test_a_jp_that_comes_with_it_lacks_its_sp(gateway):
    package = xml.payload(xml.jp(route="A", tc_owner=None), invalid())
    assert (
        "refers to SP 9901/A version 1.0, which is not" in gateway.push(package, 422, strict=True)["detail"]
    )


def test_one_in_older_data_is_not_there_and_gives_way_to_the_real_one(start_gateway, database):
    gateway = start_gateway(database=database)
    stored_by_an_older_gateway(gateway, invalid())
    gateway.push(xml.jp(route="A", tc_owner=None), 422, strict=True)
    assert results(gateway.push(xml.sp(length=9500))) == ["stored"]
    assert results(gateway.push(xml.sp(length=9500))) == ["unchanged"]
    gateway.push(xml.sp(length=9600), 409)
    assert fetched(gateway) == "9500"


def test_one_in_older_data_is_not_the_latest(gateway):
    gateway.push(xml.sp(length=9500))
    stored_by_an_older_gateway(gateway, invalid().replace('SP_VersionMajor="1"', 'SP_VersionMajor="2"'))
    assert fetched(gateway) == "9500"
